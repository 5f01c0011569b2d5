import { YoreError } from '../errors.js';
import { encode, NO_BYTES } from '../store/schema.js';
import { Catalog, retryAfterCollection, describeDevice, type DeviceInfo } from './catalog.js';
import { isDelta, neededBy, supersedes } from './format/blobs.js';
import { epochOf, PACK_BYTES, PACK_FOLDER, packPath, type PackWriter } from './format/packs.js';
import { BLANK_ENTRY, type Blob, type Block, ENTRY, type Entry, keyOf, type Snapshot } from './format/records.js';
import type { Remote } from './format/remote.js';
import { contentOf } from './format/siblings.js';
import { type Image, slices } from './image.js';

const MOST_TRIES = 8;
/** A pack with less than this share of it live is rewritten. */
const LIVE_SHARE = 0.75;
const SMALL_PACK_BYTES = PACK_BYTES / 16;
const MOST_SMALL_PACKS = 16;

export interface CollectOptions {
  /** Leave no unneeded byte on the remote, not even in the reference of a delta. */
  readonly erase?: boolean;
  /** The label or id of a device whose history is to be removed. */
  readonly retire?: string;
  /** The id of the collecting device, which cannot retire itself. */
  readonly self?: number;
  /** Damaged blobs to forget, by `keyOf` their ids, so that devices send them again. */
  readonly discard?: ReadonlySet<string>;
  /** Returns this device's own copy of the log's records, to replace entries that cannot be read. */
  readonly localRecords?: () => Entry;
}

export interface CollectReport {
  readonly freedBytes: number;
  readonly devices: DeviceInfo[];
  readonly retired?: DeviceInfo;
}

const byLocation = (a: Blob, b: Blob): number =>
  (a.block?.pack ?? '').localeCompare(b.block?.pack ?? '') ||
  (a.block?.offset ?? 0) - (b.block?.offset ?? 0) ||
  a.offset - b.offset;

export const inPackOrder = (blobs: Iterable<Blob>): Blob[] => [...blobs].sort(byLocation);

/**
 * Garbage collection on a remote, which is the second phase of deletion. The first is a push that drops a version,
 * which leaves its blob inactive. A collection removes each blob that has no references. It writes the remaining
 * records as a snapshot, and deletes nothing until that snapshot is in the log. A push under way then finds a new
 * epoch, and starts its batch again. So no later entry can name a pack of an earlier epoch that the snapshot does not
 * name, and no clock is needed to tell that such a pack is garbage.
 */
export class Collection {
  /** The blobs already copied to new packs, which a later try in the same epoch need not write again. */
  private readonly rewritten = new Map<string, Blob>();
  private blobs = new Map<string, Blob>();

  private constructor(
    private readonly remote: Remote,
    private readonly catalog: Catalog,
    private readonly options: CollectOptions,
  ) {}

  static async run(remote: Remote, options: CollectOptions = {}): Promise<CollectReport> {
    let hasGaps = false;
    const catalog = await Catalog.read(remote, options.localRecords && ((): void => void (hasGaps = true)));
    if (hasGaps && options.localRecords) catalog.add(options.localRecords());
    // The entry that finished a push may be among the lost ones.
    if (hasGaps) for (const device of [...catalog.provisional.keys()]) catalog.settle(device);
    const retired = options.retire === undefined ? undefined : catalog.imageOf(options.retire);
    if (retired && retired.device.id === options.self)
      throw new YoreError('EINVAL', 'That is this device. Retire it from another one.');
    const before = await packSizes(remote);
    const collection = new Collection(remote, catalog, options);
    for (let tries = 0; tries < MOST_TRIES; tries++) {
      const { epoch } = catalog.position;
      const images = [...catalog.images.values()].filter(({ device }) => device.id !== retired?.device.id);
      const snapshot = await retryAfterCollection(remote, catalog, async () =>
        catalog.position.epoch === epoch ? collection.prepare(images) : undefined,
      );
      const number = catalog.position.number + 1;
      // After a gap any image may be incomplete, and a device that is left out sends its own again.
      const devices = snapshot?.devices.filter(({ id }) => !hasGaps || id === options.self) ?? [];
      if (snapshot && (await remote.log.append(catalog, { ...BLANK_ENTRY, snapshot: { ...snapshot, devices } }))) {
        const after = await collection.sweep(snapshot, number);
        const freedBytes = Math.max(
          0,
          [...before.values()].reduce((sum, size) => sum + size, -after),
        );
        return { freedBytes, devices: images.map(describeDevice), retired: retired && describeDevice(retired) };
      }
      if (catalog.position.epoch !== epoch) collection.rewritten.clear();
    }
    throw new YoreError('EBUSY', 'Other devices kept writing to the remote. Try again when they are quieter.');
  }

  private async prepare(images: readonly Image[]): Promise<Snapshot> {
    const { catalog, options } = this;
    const updates = [...catalog.paths.values()].flat();
    const provisional = images.flatMap(({ device }) =>
      Array.from(slices(catalog.provisional.get(device.id) ?? []), (some) => ({
        ...BLANK_ENTRY,
        device,
        provisional: true,
        updates: some,
      })),
    );
    const current = [...updates, ...provisional.flatMap((entry) => entry.updates)];
    const active = [...images.flatMap((image) => [...image.contents()]), ...current.map(contentOf)];
    // The next jobs are likely to need the programs that the last ones did.
    for (const id of options.erase ? [] : catalog.jobInputs) active.push(id);
    const writer = this.remote.writer(catalog.position.epoch);
    this.keepReferenced(active);
    if (options.erase) {
      await this.rebase(active, writer);
      this.keepReferenced(active);
    }
    await this.repack(writer);
    const shared = [
      ...Array.from(slices([...this.blobs.values()]), (blobs) => ({ ...BLANK_ENTRY, blobs })),
      ...Array.from(slices(updates), (some) => ({ ...BLANK_ENTRY, updates: some })),
      ...provisional,
    ];
    const snapshot = {
      shared: await write(writer, shared),
      images: await write(
        writer,
        images.flatMap((image) => [...image.entries()]),
      ),
      devices: images.map(({ device }) => device),
    };
    await writer.flush();
    return snapshot;
  }

  /** Fills `blobs` with each blob that is active, or that a kept blob needs. */
  private keepReferenced(active: readonly Buffer[]): void {
    const seen = new Set<string>();
    this.blobs = new Map();
    const pending = [...active];
    for (let id = pending.pop(); id; id = pending.pop()) {
      const key = keyOf(id);
      const [logged, moved] = [this.catalog.blobs.get(key), this.rewritten.get(key)];
      // After an earlier try moved this blob as a delta, a push may have sent it whole and made deltas against it.
      const blob = logged && supersedes(logged, moved) ? logged : moved;
      if (!blob || seen.has(key)) continue;
      seen.add(key);
      if (!this.options.discard?.has(key)) this.blobs.set(key, blob);
      pending.push(...neededBy(blob));
    }
  }

  /**
   * Frees the reference blobs that are no longer versions themselves. One delta of each cluster, the heir, is stored
   * whole and becomes the reference of the others.
   */
  private async rebase(active: readonly Buffer[], writer: PackWriter): Promise<void> {
    const blobs = [...this.blobs.values()];
    const wanted = new Set([...active, ...blobs.flatMap(({ pieces }) => pieces.map(({ id }) => id))].map(keyOf));
    const clusters = new Map<string, Blob[]>();
    for (const blob of blobs) {
      const reference = keyOf(blob.reference);
      if (isDelta(blob) && !wanted.has(reference) && !clusters.get(reference)?.push(blob))
        clusters.set(reference, [blob]);
    }
    for (const [heir, ...others] of clusters.values()) {
      const reference = await this.catalog.reader.bytes(heir!.id);
      await this.rewrite(writer, { ...heir!, reference: NO_BYTES, controlLength: 0 }, reference);
      for (const blob of others) {
        const { body, controlLength } = await this.remote.delta(await this.catalog.reader.bytes(blob.id), reference);
        await this.rewrite(writer, { ...blob, reference: heir!.id, controlLength }, body);
      }
    }
    await this.flush(writer);
  }

  /** Copies the live blobs out of sparse packs, and out of small packs if there are too many of those. */
  private async repack(writer: PackWriter): Promise<void> {
    const sizes = await packSizes(this.remote);
    const live = new Map<string, number>();
    for (const { block, length } of this.blobs.values())
      if (block) live.set(block.pack, (live.get(block.pack) ?? 0) + (block.length * length) / block.size);
    const small = [...live.keys()].filter((pack) => (sizes.get(pack) ?? Infinity) < SMALL_PACK_BYTES);
    const sparse = this.options.erase
      ? this.packsWithDeadBytes(sizes)
      : [...live].filter(([pack, bytes]) => bytes < LIVE_SHARE * (sizes.get(pack) ?? 0)).map(([pack]) => pack);
    const doomed = new Set([...sparse, ...(small.length > MOST_SMALL_PACKS ? small : [])]);
    for (const blob of inPackOrder([...this.blobs.values()].filter(({ block }) => block && doomed.has(block.pack))))
      await this.rewrite(writer, blob, await this.remote.packs.body(blob));
    await this.flush(writer);
  }

  /** The packs that hold any dead byte. This count is exact, whereas the live share in `repack` is an estimate. */
  private packsWithDeadBytes(sizes: ReadonlyMap<string, number>): string[] {
    const unclaimed = new Map(sizes);
    const left = new Map<string, number>();
    for (const { block, length } of this.blobs.values()) {
      if (!block) continue;
      const location = `${block.pack} ${block.offset}`;
      left.set(location, (left.get(location) ?? block.size) - length);
      if (left.get(location) === 0) unclaimed.set(block.pack, (unclaimed.get(block.pack) ?? 0) - block.length);
    }
    return [...unclaimed].filter(([, bytes]) => bytes > 0).map(([pack]) => pack);
  }

  private async rewrite(writer: PackWriter, blob: Blob, body: Buffer): Promise<void> {
    await writer.add(blob, body);
    if (writer.isFull) await this.flush(writer);
  }

  private async flush(writer: PackWriter): Promise<void> {
    for (const blob of await writer.flush())
      for (const map of [this.rewritten, this.blobs]) map.set(keyOf(blob.id), blob);
  }

  /**
   * Removes the log entries and packs that the snapshot has replaced. Returns the total size of the remaining packs.
   */
  private async sweep({ shared, images }: Snapshot, epoch: number): Promise<number> {
    const named = new Set(
      [...shared, ...images, ...Array.from(this.blobs.values(), ({ block }) => block)].map((block) => block?.pack),
    );
    await this.remote.log.removeBefore(epoch);
    let left = 0;
    for (const [pack, size] of await packSizes(this.remote)) {
      if (epochOf(pack) < epoch && !named.has(pack)) await this.remote.objects.remove(packPath(pack));
      else left += size;
    }
    return left;
  }
}

async function packSizes({ objects }: Remote): Promise<Map<string, number>> {
  const sizes = new Map<string, number>();
  for await (const { name, size } of objects.list(PACK_FOLDER)) sizes.set(name, size);
  return sizes;
}

async function write(writer: PackWriter, entries: readonly Entry[]): Promise<Block[]> {
  const blocks: Block[] = [];
  for (const entry of entries) {
    blocks.push(await writer.addBlock(encode(ENTRY, entry)));
    if (writer.isFull) await writer.flush();
  }
  return blocks;
}
