/** Packs: objects that hold many blocks, each of which can be read by itself. */
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Objects } from '../objects/objects.js';
import { unwrap, wrap } from './envelope.js';
import type { Keys } from './keys.js';
import { type Blob, type Block, remoteDamage } from './records.js';

export const PACK_FOLDER = 'packs';
export const PACK_BYTES = 16 * 1024 * 1024;
const BLOCK_BYTES = 1024 * 1024;
/** Limits the list pieces of one pack. A list has no body, but its pieces take space in the entry that names it. */
const MOST_LIST_PIECES = 500_000;
const CACHE_BYTES = 48 * 1024 * 1024;

/** The epoch in which a pack was written. NaN for an object that is not ours. */
export function epochOf(pack: string): number {
  return Number(/^(\d+)-[0-9a-f]{32}$/.exec(pack)?.[1]);
}

export const packPath = (pack: string): string => `${PACK_FOLDER}/${pack}`;
const locationOf = (pack: string, offset: number): string => `${packPath(pack)} at byte ${offset}`;

/** Gathers bodies into blocks, and blocks into packs. Nothing refers to a pack until an entry does. */
export class PackWriter {
  private pack = '';
  private sealed: Buffer[] = [];
  private sealedBytes = 0;
  private open: { blob: Blob; body: Buffer }[] = [];
  private openBytes = 0;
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
    this.open.push({ blob: { ...blob, offset: this.openBytes, length: body.length }, body });
    this.openBytes += body.length;
    if (this.openBytes >= BLOCK_BYTES) await this.closeBlock();
  }

  async addBlock(bytes: Buffer): Promise<Block> {
    this.pack ||= `${this.epoch}-${this.keys.idOf('pack', randomBytes(16)).toString('hex')}`;
    const [pack, offset] = [this.pack, this.sealedBytes];
    const sealed = await wrap(this.keys, locationOf(pack, offset), bytes);
    this.sealed.push(sealed);
    this.sealedBytes += sealed.length;
    return { pack, offset, length: sealed.length, size: bytes.length };
  }

  /** Uploads the current pack, and returns the blobs that it holds. */
  async flush(): Promise<Blob[]> {
    await this.closeBlock();
    // The pack's name is random, so if the object exists already, an earlier try of this upload succeeded.
    if (this.sealed.length > 0) await this.objects.create(packPath(this.pack), Buffer.concat(this.sealed));
    [this.pack, this.sealed, this.sealedBytes, this.listPieces] = ['', [], 0, 0];
    return this.placed.splice(0);
  }

  private async closeBlock(): Promise<void> {
    const members = this.open.splice(0);
    this.openBytes = 0;
    if (members.length === 0) return;
    const block = await this.addBlock(Buffer.concat(members.map(({ body }) => body)));
    for (const { blob } of members) this.placed.push({ ...blob, block });
  }
}

/** Reads and decrypts the blocks of packs, through a cache. */
export class PackReader {
  private readonly cache = new LRUCache<string, Buffer>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (bytes): number => bytes.length + 1,
  });

  constructor(
    private readonly objects: Objects,
    private readonly keys: Keys,
  ) {}

  async block({ pack, offset, length }: Block): Promise<Buffer> {
    if (Number.isNaN(epochOf(pack)) || length === 0) throw remoteDamage('an entry names a block that cannot exist');
    const location = locationOf(pack, offset);
    const cached = this.cache.get(location);
    if (cached) return cached;
    const sealed = await this.objects.read(packPath(pack), { offset, length });
    if (!sealed) throw remoteDamage(`${packPath(pack)} is missing`);
    const bytes = await unwrap(this.keys, location, sealed);
    this.cache.set(location, bytes);
    return bytes;
  }

  async body({ block, offset, length }: Blob): Promise<Buffer> {
    const bytes = block && (await this.block(block)).subarray(offset, offset + length);
    if (bytes?.length !== length) throw remoteDamage('a blob lies outside its block');
    return bytes;
  }
}
