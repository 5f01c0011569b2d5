/**
 * A push sends no blob that the index has, and makes deltas on such blobs. So it can rest on a pack that the remote has
 * lost, and what it sent could not be restored. This looks whether those packs are there, without reading them.
 */
import { retryAfterCollection } from '../catalog.js';
import { neededBy } from '../format/blobs.js';
import { PACK_FOLDER, packPath } from '../format/packs.js';
import { type Entry, keyOf, RemoteDamage, remoteDamage } from '../format/records.js';
import { contentOf } from '../format/siblings.js';
import type { Objects } from '../objects/objects.js';
import type { Replica } from '../state/replica.js';

/** Bounds the work for one push. `check --remotes` looks at everything. */
const MOST_BLOBS = 20_000;
/** More packs than this are looked for in a listing. */
const MOST_PROBES = 8;
const MOST_REMEMBERED = 16;

/** For each pack: the last byte that is needed, and the blob that needs it. */
type Needs = Map<string, { readonly end: number; readonly id: Buffer }>;

/** The packs that are missing, or too short. */
async function lostPacks(objects: Objects, needs: Needs): Promise<string[]> {
  const lost = new Set(needs.keys());
  if (needs.size > MOST_PROBES)
    for await (const { name, size } of objects.list(PACK_FOLDER))
      if (size >= (needs.get(name)?.end ?? 0)) lost.delete(name);
  // A listing may lag, so only a read counts against a pack.
  const found: string[] = [];
  for (const pack of lost) {
    if (!(await objects.read(packPath(pack), { offset: needs.get(pack)!.end - 1, length: 1 }))?.length)
      found.push(pack);
    if (found.length === MOST_REMEMBERED) break;
  }
  return found;
}

/** The blobs that one push rests on. */
export class Foundations {
  private readonly ids = new Map<string, Buffer>();
  private readonly ownPacks = new Set<string>();

  /** It starts with the blobs that an earlier push found lost, so that each push fails until they are back. */
  constructor(private readonly replica: Replica) {
    for (const id of replica.remoteState.record.lostBlobs) this.ids.set(keyOf(id), id);
  }

  /** Takes each entry that is applied during the push. */
  note({ device, blobs, versions, updates }: Entry): void {
    if (device?.id !== this.replica.remoteState.record.device) return;
    for (const { block } of blobs) if (block) this.ownPacks.add(block.pack);
    if (this.ids.size >= MOST_BLOBS) return;
    const sent = new Set(blobs.map(({ id }) => keyOf(id)));
    for (const id of [...blobs.flatMap(neededBy), ...versions.map(({ content }) => content), ...updates.map(contentOf)])
      if (id.length > 0 && !sent.has(keyOf(id))) this.ids.set(keyOf(id), id);
  }

  /** Throws if a pack is lost. */
  async confirm(): Promise<void> {
    const { remote, remoteState } = this.replica;
    await retryAfterCollection(remote, this.replica, async () => {
      const needs = await this.needs();
      const lost = await lostPacks(remote.objects, needs);
      if (lost.length + remoteState.record.lostBlobs.length > 0)
        remoteState.amend({ lostBlobs: lost.map((pack) => needs.get(pack)!.id) });
      if (lost.length === 0) return;
      const { message } = remoteDamage(`${packPath(lost[0]!)} is missing or cut short`);
      const advice = 'What was pushed rests on it, and cannot all be restored. Run: yore check --remotes --repair';
      throw new RemoteDamage(`${message}\n${advice}`);
    });
  }

  private async needs(): Promise<Needs> {
    const needs: Needs = new Map();
    const ids = new Map(this.ids);
    for (const id of ids.values()) {
      const blob = this.replica.find(id);
      if (blob && ids.size < MOST_BLOBS) for (const other of neededBy(blob)) ids.set(keyOf(other), other);
      const block = blob?.block;
      if (block && !this.ownPacks.has(block.pack) && block.offset + block.length > (needs.get(block.pack)?.end ?? 0))
        needs.set(block.pack, { end: block.offset + block.length, id });
      await this.replica.slicer.pause();
    }
    return needs;
  }
}
