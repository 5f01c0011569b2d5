/** Packs: objects that hold many blocks, each of which can be read by itself. */
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Objects } from '../objects/objects.js';
import { packed, unwrap } from './envelope.js';
import { type Keys, seal } from './keys.js';
import { type Blob, type Block, remoteDamage } from './records.js';

export const PACK_FOLDER = 'packs';
export const PACK_BYTES = 16 * 1024 * 1024;
const BLOCK_BYTES = 1024 * 1024;
/** Limits the list pieces of one pack. A list has no body, but its pieces take space in the entry that names it. */
const MOST_LIST_PIECES = 500_000;
/** How many blocks may be in compression while the next is gathered. */
const BLOCKS_AHEAD = 2;
const CACHE_BYTES = 12 * 1024 * 1024;

/** The epoch in which a pack was written. NaN for an object that is not ours. */
export function epochOf(pack: string): number {
  return Number(/^(\d+)-[0-9a-f]{32}$/.exec(pack)?.[1]);
}

export const packPath = (pack: string): string => `${PACK_FOLDER}/${pack}`;
const locationOf = (pack: string, offset: number): string => `${packPath(pack)} at byte ${offset}`;

interface Member {
  readonly blob: Blob;
  readonly offset: number;
  readonly body: Buffer;
}

/** Gathers bodies into blocks, and blocks into packs. Nothing refers to a pack until an entry does. */
export class PackWriter {
  private pack = '';
  private sealed: Buffer[] = [];
  private sealedBytes = 0;
  private open: Member[] = [];
  private openBytes = 0;
  /** The blocks that are being compressed, oldest first. */
  private readonly closing: { members: Member[]; size: number; plain: Promise<Buffer> }[] = [];
  private placed: Blob[] = [];
  private listPieces = 0;

  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
    private readonly epoch: number,
  ) {}

  get isFull(): boolean {
    return this.sealedBytes >= PACK_BYTES || this.listPieces >= MOST_LIST_PIECES;
  }

  /** Adds a blob. `body` is absent for a list. */
  async add(blob: Blob, body?: Buffer): Promise<void> {
    this.listPieces += blob.pieces.length;
    if (!body) return void this.placed.push(blob);
    this.open.push({ blob, offset: this.openBytes, body });
    this.openBytes += body.length;
    if (this.openBytes < BLOCK_BYTES) return;
    this.closeBlock();
    await this.placeBlocks(BLOCKS_AHEAD);
  }

  async addBlock(bytes: Buffer): Promise<Block> {
    return this.place(await packed(bytes, 'A block'), bytes.length);
  }

  /** Uploads the current pack, and returns the blobs that it holds. */
  async flush(): Promise<Blob[]> {
    this.closeBlock();
    await this.placeBlocks(0);
    // The pack's name is random, so if the object exists already, an earlier try of this upload succeeded.
    if (this.sealed.length > 0) await this.objects.create(packPath(this.pack), Buffer.concat(this.sealed));
    [this.pack, this.sealed, this.sealedBytes, this.listPieces] = ['', [], 0, 0];
    return this.placed.splice(0);
  }

  private closeBlock(): void {
    const [members, size] = [this.open.splice(0), this.openBytes];
    this.openBytes = 0;
    if (members.length === 0) return;
    const plain = packed(Buffer.concat(members.map(({ body }) => body)), 'A block');
    // `placeBlocks` throws a failure, unless the writer is abandoned first.
    plain.catch(() => undefined);
    this.closing.push({ members, size, plain });
  }

  /** Adds compressed blocks to the pack, until only `left` are still being compressed. */
  private async placeBlocks(left: number): Promise<void> {
    while (this.closing.length > left) {
      const { members, size, plain } = this.closing.shift()!;
      const block = this.place(await plain, size);
      for (const { blob, offset, body } of members) {
        const { id, reference, controlLength, pieces } = blob;
        this.placed.push({ id, size: blob.size, block, offset, length: body.length, reference, controlLength, pieces });
      }
    }
  }

  private place(plain: Buffer, size: number): Block {
    this.pack ||= `${this.epoch}-${this.keys.idOf('pack', randomBytes(16)).toString('hex')}`;
    const [pack, offset] = [this.pack, this.sealedBytes];
    const sealed = seal(this.keys.cipher, locationOf(pack, offset), plain);
    this.sealed.push(sealed);
    this.sealedBytes += sealed.length;
    return { pack, offset, length: sealed.length, size };
  }
}

/** Reads and decrypts the blocks of packs, through a cache. */
export class PackReader {
  private readonly cache = new LRUCache<string, Buffer>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (bytes): number => bytes.length + 1,
  });
  /** The reads that are under way, by location. */
  private readonly reading = new Map<string, Promise<Buffer>>();

  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
  ) {}

  async block(block: Block): Promise<Buffer> {
    const location = locationOf(block.pack, block.offset);
    const known = this.cache.get(location) ?? this.reading.get(location);
    if (known) return known;
    const reading = this.read(block, location).finally(() => this.reading.delete(location));
    this.reading.set(location, reading);
    return reading;
  }

  async body({ block, offset, length }: Blob): Promise<Buffer> {
    const bytes = block && (await this.block(block)).subarray(offset, offset + length);
    if (bytes?.length !== length) throw remoteDamage('a blob lies outside its block');
    return bytes;
  }

  private async read({ pack, offset, length, size }: Block, location: string): Promise<Buffer> {
    if (Number.isNaN(epochOf(pack)) || length === 0) throw remoteDamage('an entry names a block that cannot exist');
    const sealed = await this.objects.read(packPath(pack), { offset, length });
    if (!sealed) throw remoteDamage(`${packPath(pack)} is missing`);
    const bytes = await unwrap(this.keys, location, sealed, size);
    this.cache.set(location, bytes);
    return bytes;
  }
}
