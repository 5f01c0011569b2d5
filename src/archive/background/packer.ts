import { unlessDamaged } from '../../store/damage.js';
import type { Data } from '../../store/minor.js';
import { decode, encode, messageCodec, NO_BYTES } from '../../store/schema.js';
import { blockTable, compressedData } from '../views/compressed.js';
import type { Contents } from '../contents.js';
import { type Pack, packable, packOf, withPackable } from '../views/packs.js';
import { asBuffer, type WorkerClient } from '../worker/client.js';
import { type Loose, memberKey, MOST_PACKED_BYTES, parseMemberKey } from './loose.js';

const MIB = 1024 * 1024;
const MOST_MEMBERS = 2048;

export interface Effort {
  /** Brotli's. */
  readonly quality: number;
  readonly packBytes: number;
}

/** Brotli 11 takes some 50 times as long as 5, so the more there is to pack, the lower the quality. */
export function effortFor(bytes: number): Effort {
  if (bytes <= 12 * MIB) return { quality: 11, packBytes: MIB };
  return bytes <= 64 * MIB ? { quality: 9, packBytes: MIB / 2 } : { quality: 5, packBytes: MIB / 4 };
}

/** The list at the end of a pack. See `PackList` in format.proto. */
interface PackList {
  readonly groups: readonly Buffer[];
  readonly counts: readonly number[];
  readonly steps: readonly number[];
}

const PACK_LIST = messageCodec<PackList>('PackList');

interface Member {
  readonly group: string;
  readonly node: number;
  /** Its packable part when it was gathered, and the bytes of that. */
  readonly part: Data;
  readonly bytes: Buffer;
  /** Whether the member is in a pack already. It must then move even if it does not compress. */
  readonly moving: boolean;
}

/** Whether two packable parts are the same segment, or the same range of a pack. */
function isSamePart(a: Data, b: Data): boolean {
  const locationOf = ({ length, cell = 0, file = 0, offset = 0, view }: Data): string =>
    [length, cell, file, offset, view?.module, view?.sources[0], view?.offset ?? 0].join();
  return locationOf(a) === locationOf(b) && (a.bytes ?? NO_BYTES).equals(b.bytes ?? NO_BYTES);
}

function listOf(members: readonly Member[]): Buffer {
  const [groups, counts] = [[] as Buffer[], [] as number[]];
  members.forEach(({ group }, i) => {
    if (group === members[i - 1]?.group) counts[counts.length - 1]!++;
    else counts[groups.push(Buffer.from(group, 'latin1')) - 1] = 1;
  });
  return encode(PACK_LIST, { groups, counts, steps: members.map(({ node }, i) => node - (members[i - 1]?.node ?? 0)) });
}

/** Moves loose contents into compressed packs, with similar contents side by side. */
export class Packer {
  /** The queue key at which the last pack ended. Contents queued under earlier keys wait until the cursor wraps. */
  private cursor = '';

  constructor(
    private readonly contents: Contents,
    private readonly loose: Loose,
    private readonly worker: WorkerClient,
  ) {}

  /** Makes one pack. Returns false if nothing waited. */
  async step({ quality, packBytes }: Effort): Promise<boolean> {
    const { store } = this.contents;
    if (!this.loose.small.first(this.cursor)) this.cursor = '';
    const { keys, members: candidates } = this.gather(packBytes);
    if (keys.length === 0) return false;
    const compressible = await this.worker.run(
      'probe',
      candidates.map(({ bytes }) => bytes),
    );
    const members = candidates.filter(({ moving }, i) => moving || compressible[i]);
    const plain = Buffer.concat([...members.map(({ bytes }) => bytes), listOf(members)]);
    const [block] =
      members.length > 0 ? await this.worker.run('compress', { bytes: plain, blockBytes: plain.length, quality }) : [];
    if (block) store.reserve.claim(block.length);
    store.transact(() => {
      for (const key of keys) this.loose.small.set(key, undefined);
      if (block) this.install(members, plain.length, asBuffer(block), quality);
    });
    return true;
  }

  /** Makes the next pack begin with the first group. */
  rewind(): void {
    this.cursor = '';
  }

  /** Queues a pack's members to be packed again. The pack is freed when the last of them has moved. */
  unpack(pack: number, record: Pack): void {
    const { store, packs } = this.contents;
    const list = unlessDamaged(() => decode(PACK_LIST, this.contents.bytes(pack, record.bytes)));
    store.transact(() => {
      let [node, index, liveBytes] = [0, 0, 0];
      list?.groups.forEach((group, g) => {
        for (const step of list.steps.slice(index, (index += list.counts[g] ?? 0))) {
          const data = unlessDamaged(() => store.findContent((node += step)))?.data;
          if (!data || packOf(data) !== pack) continue;
          this.loose.small.set(memberKey(group.toString('latin1'), node), packable(data).length);
          liveBytes += packable(data).length;
        }
      });
      // A damaged pack is forgotten, so that it is not tried for ever.
      packs.set(pack, { ...record, liveBytes });
    });
  }

  private gather(packBytes: number): { keys: string[]; members: Member[] } {
    const { store } = this.contents;
    const [keys, members] = [[] as string[], new Map<number, Member>()];
    let [total, lastGroup] = [0, ''];
    for (const [key, size] of this.loose.small.entries(this.cursor)) {
      const { group, node } = parseMemberKey(key);
      // One file's history stays together even in a larger pack, since its parts have the most in common.
      const limit = group === lastGroup && packBytes >= MIB ? MOST_PACKED_BYTES : packBytes;
      if (keys.length >= MOST_MEMBERS || (total > 0 && total + size > limit)) break;
      keys.push(key);
      this.cursor = key;
      unlessDamaged(() => {
        const data = members.has(node) ? undefined : store.findContent(node)?.data;
        if (!data) return;
        const [part, moving] = [packable(data), packOf(data) !== undefined];
        if ((part.view && !moving) || part.length > MOST_PACKED_BYTES) return;
        members.set(node, { group, node, part, bytes: store.bytes(part), moving });
        [total, lastGroup] = [total + part.length, group];
      });
    }
    return { keys, members: [...members.values()] };
  }

  /** Stores a pack and points its members at it. A member that was freed or rewritten since `gather` is dead space. */
  private install(members: readonly Member[], length: number, block: Buffer, quality: number): void {
    const { contents } = this;
    const { store, packs } = contents;
    const pack = contents.add(
      compressedData(length, length, store.segments.create(Buffer.concat([block, blockTable([block.length])]))),
    );
    contents.pin(pack);
    let [offset, liveBytes] = [0, 0];
    for (const { node, part } of members) {
      const data = store.findContent(node)?.data;
      if (data && isSamePart(packable(data), part)) {
        contents.rewrite(node, withPackable(data, packs.member(pack, offset, part.length)));
        liveBytes += part.length;
      }
      offset += part.length;
    }
    packs.set(pack, { bytes: offset, liveBytes, quality, crowded: members.length > MOST_MEMBERS / 2 });
    contents.unpin(pack, false);
  }
}
