import { YoreError } from '../errors.js';
import { encode, NO_BYTES } from '../store/schema.js';
import { Catalog, retryAfterCollection, describeDevice, type DeviceInfo } from './catalog.js';
import { isDelta, neededBy, supersedes } from './format/blobs.js';
import { epochOf, PACK_BYTES, PACK_FOLDER, packPath, type PackWriter } from './format/packs.js';
import { BLANK_ENTRY, BLOB, type Blob, type Block, ENTRY, type Entry, keyOf, type Snapshot } from './format/records.js';
import type { Remote } from './format/remote.js';
import { contentOf } from './format/siblings.js';
import { type Image, inBlocks } from './image.js';
import { inPackOrder, packOrderKey } from './index/pack-order.js';
import { PRESENT, type Table } from './index/table.js';

const MOST_TRIES = 8;
/** A pack with less than this share of it live is rewritten. */
const LIVE_SHARE = 0.75;
const SMALL_PACK_BYTES = PACK_BYTES / 16;
const MOST_SMALL_PACKS = 16;
/** A pack's blobs are in memory until it is written, and tiny ones would take long to fill it. */
const MOST_BLOBS_IN_PACK = 50_000;

export interface CollectOptions {
  /** Leave no unneeded byte on the remote, not even in the reference of a delta. */
  readonly erase?: boolean;
  /** Limits the live bytes that are copied out of sparse packs, the sparsest first. */
  readonly mostCopiedBytes?: number;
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

/**
 * Garbage collection on a remote, which is the second phase of deletion. The first is a push that drops a version,
 * which leaves its blob inactive. A collection removes each blob that has no references. It writes the remaining
 * records as a snapshot, and deletes nothing until that snapshot is in the log. A push under way then finds a new
 * epoch, and starts its batch again. So no later entry can name a pack of an earlier epoch that the snapshot does not
 * name, and no clock is needed to tell that such a pack is garbage.
 */
export class Collection {
  /** The blobs already copied to new packs, which a later try in the same epoch need not write again. */
  private rewritten: Table<Blob>;
  /** The blobs that stay. */
  private blobs: Table<Blob>;
  /** The packs that hold any of `blobs`, as of the last snapshot that was prepared. */
  private readonly keptPacks = new Set<string>();
  private unflushedBlobs = 0;

  private constructor(
    private readonly remote: Remote,
    private readonly catalog: Catalog,
    private readonly options: CollectOptions,
    /** Whether entries of the log have been lost. */
    private readonly hasGaps: boolean,
  ) {
    [this.rewritten, this.blobs] = [catalog.index.table(BLOB), catalog.index.table(BLOB)];
  }

  static async run(remote: Remote, options: CollectOptions = {}): Promise<CollectReport> {
    let hasGaps = false;
    const catalog = await Catalog.read(remote, options.localRecords && ((): void => void (hasGaps = true)));
    if (hasGaps && options.localRecords) await catalog.add(options.localRecords());
    // The entry that finished a push may be among the lost ones.
    if (hasGaps) for (const device of [...catalog.provisional.keys()]) await catalog.settle(device);
    const retired = options.retire === undefined ? undefined : catalog.imageOf(options.retire);
    if (retired && retired.device.id === options.self)
      throw new YoreError('EINVAL', 'That is this device. Retire it from another one.');
    const before = await packSizes(remote);
    const collection = new Collection(remote, catalog, options, hasGaps);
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
        await catalog.close();
        const freedBytes = Math.max(
          0,
          [...before.values()].reduce((sum, size) => sum + size, -after),
        );
        return { freedBytes, devices: images.map(describeDevice), retired: retired && describeDevice(retired) };
      }
      if (catalog.position.epoch !== epoch) collection.rewritten = catalog.index.table(BLOB);
    }
    throw new YoreError('EBUSY', 'Other devices kept writing to the remote. Try again when they are quieter.');
  }

  private async prepare(images: readonly Image[]): Promise<Snapshot> {
    const writer = this.remote.writer(this.catalog.position.epoch);
    await this.keepReferenced(this.active(images));
    if (this.options.erase) {
      await this.rebase(this.active(images), writer);
      await this.keepReferenced(this.active(images));
    }
    await this.repack(writer);
    const shared = await write(writer, this.sharedEntries(images));
    const imageBlocks: Block[] = [];
    for (const image of images) imageBlocks.push(...(await write(writer, image.entries())));
    await writer.flush();
    return { shared, images: imageBlocks, devices: images.map(({ device }) => device) };
  }

  /** The ids of the blobs that are wanted for their own sake. An id may come more than once. */
  private async *active(images: readonly Image[]): AsyncGenerator<Buffer> {
    const { blobs, paths, provisional, jobInputs } = this.catalog;
    for (const image of images) yield* image.contents();
    for (const table of [paths, ...images.flatMap(({ device }) => provisional.get(device.id) ?? [])])
      for await (const updates of table.values()) for (const update of updates) yield contentOf(update);
    if (this.options.erase) return;
    // The next jobs are likely to need the programs that the last ones did.
    for await (const [key] of jobInputs.entries()) yield Buffer.from(key, 'latin1');
    // A lost entry may have named any blob, and the device that wrote it may have evicted its own copy.
    if (this.hasGaps) for await (const { id } of blobs.values()) yield id;
  }

  private async *sharedEntries(images: readonly Image[]): AsyncGenerator<Entry> {
    const { paths, provisional } = this.catalog;
    this.keptPacks.clear();
    for await (const blobs of inBlocks(this.blobs.values(), (blob) => [blob])) {
      for (const { block } of blobs) if (block) this.keptPacks.add(block.pack);
      yield { ...BLANK_ENTRY, blobs };
    }
    for await (const updates of inBlocks(paths.values(), (siblings) => siblings)) yield { ...BLANK_ENTRY, updates };
    for (const { device } of images)
      for await (const updates of provisional.get(device.id)?.values() ?? [])
        if (updates.length > 0) yield { ...BLANK_ENTRY, device, provisional: true, updates };
  }

  /** Fills `blobs` with each blob that is active, or that a kept blob needs. */
  private async keepReferenced(active: AsyncIterable<Buffer>): Promise<void> {
    const { index } = this.catalog;
    const discarded = new Set<string>();
    this.blobs = index.table(BLOB);
    for await (const first of active) {
      for (let pending = [first], id = pending.pop(); id; id = pending.pop()) {
        const key = keyOf(id);
        if (this.blobs.has(key) || discarded.has(key)) continue;
        const [logged, moved] = [this.catalog.blobs.get(key), this.rewritten.get(key)];
        // After an earlier try moved this blob as a delta, a push may have sent it whole and made deltas against it.
        const blob = logged && supersedes(logged, moved) ? logged : moved;
        if (!blob) continue;
        if (this.options.discard?.has(key)) discarded.add(key);
        else this.blobs.set(key, blob);
        pending.push(...neededBy(blob));
        await index.pause();
      }
    }
  }

  /**
   * Frees the reference blobs that are no longer versions themselves. One delta of each cluster, the heir, is stored
   * whole and becomes the reference of the others.
   */
  private async rebase(active: AsyncIterable<Buffer>, writer: PackWriter): Promise<void> {
    const { index, reader } = this.catalog;
    const [wanted, deltas] = [index.table(PRESENT), index.table(BLOB)];
    for await (const id of active) wanted.set(keyOf(id), true);
    for await (const { pieces } of this.blobs.values()) for (const { id } of pieces) wanted.set(keyOf(id), true);
    // These keys bring each cluster together, with its earliest delta first.
    for await (const blob of this.blobs.values())
      if (isDelta(blob) && !wanted.has(keyOf(blob.reference)))
        deltas.set(keyOf(blob.reference) + packOrderKey(blob), blob);
    let heir: { blob: Blob; bytes: Buffer } | undefined;
    for await (const blob of deltas.values()) {
      const bytes = await reader.bytes(blob.id);
      if (heir?.blob.reference.equals(blob.reference)) {
        const { body, controlLength } = await this.remote.delta(bytes, heir.bytes);
        await this.rewrite(writer, { ...blob, reference: heir.blob.id, controlLength }, body);
      } else {
        heir = { blob, bytes };
        await this.rewrite(writer, { ...blob, reference: NO_BYTES, controlLength: 0 }, bytes);
      }
    }
    await this.flush(writer);
  }

  /** Copies the live blobs out of sparse packs, and out of small packs if there are too many of those. */
  private async repack(writer: PackWriter): Promise<void> {
    const sizes = await packSizes(this.remote);
    const live = new Map<string, number>();
    for await (const { block, length } of this.blobs.values())
      if (block) live.set(block.pack, (live.get(block.pack) ?? 0) + (block.length * length) / block.size);
    const small = [...live.keys()].filter((pack) => (sizes.get(pack) ?? Infinity) < SMALL_PACK_BYTES);
    const sparse = this.options.erase
      ? await this.packsWithDeadBytes(sizes)
      : [...live].filter(([pack, bytes]) => bytes < LIVE_SHARE * (sizes.get(pack) ?? 0)).map(([pack]) => pack);
    const shareOf = (pack: string): number => (live.get(pack) ?? 0) / (sizes.get(pack) ?? 1);
    const candidates = new Set([...sparse, ...(small.length > MOST_SMALL_PACKS ? small : [])]);
    let budget = this.options.mostCopiedBytes ?? Infinity;
    const doomed = new Set(
      [...candidates].sort((a, b) => shareOf(a) - shareOf(b)).filter((pack) => (budget -= live.get(pack) ?? 0) >= 0),
    );
    if (doomed.size === 0) return;
    for await (const blob of this.keptInPackOrder((pack) => doomed.has(pack)))
      await this.rewrite(writer, blob, await this.remote.packs.body(blob));
    await this.flush(writer);
  }

  /** The packs that hold any dead byte. This count is exact, whereas the live share in `repack` is an estimate. */
  private async packsWithDeadBytes(sizes: ReadonlyMap<string, number>): Promise<string[]> {
    const unclaimed = new Map(sizes);
    let [current, left] = ['', 0];
    for await (const { block, length } of this.keptInPackOrder(() => true)) {
      const { pack, offset, size } = block!;
      if (current !== `${pack} ${offset}`) [current, left] = [`${pack} ${offset}`, size];
      left -= length;
      if (left === 0 && length > 0) unclaimed.set(pack, (unclaimed.get(pack) ?? 0) - block!.length);
    }
    return [...unclaimed].filter(([, bytes]) => bytes > 0).map(([pack]) => pack);
  }

  private keptInPackOrder(isIn: (pack: string) => boolean): AsyncGenerator<Blob> {
    return inPackOrder(this.catalog.index, this.blobs.values(), ({ block }) => block !== undefined && isIn(block.pack));
  }

  private async rewrite(writer: PackWriter, blob: Blob, body: Buffer): Promise<void> {
    await writer.add(blob, body);
    if (writer.isFull || ++this.unflushedBlobs >= MOST_BLOBS_IN_PACK) await this.flush(writer);
  }

  private async flush(writer: PackWriter): Promise<void> {
    this.unflushedBlobs = 0;
    for (const blob of await writer.flush()) {
      for (const table of [this.rewritten, this.blobs]) table.set(keyOf(blob.id), blob);
      await this.catalog.index.pause();
    }
  }

  /**
   * Removes the log entries and packs that the snapshot has replaced. Returns the total size of the remaining packs.
   */
  private async sweep({ shared, images }: Snapshot, epoch: number): Promise<number> {
    const named = new Set([...this.keptPacks, ...[...shared, ...images].map(({ pack }) => pack)]);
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

async function write(writer: PackWriter, entries: AsyncIterable<Entry>): Promise<Block[]> {
  const blocks: Block[] = [];
  for await (const entry of entries) {
    blocks.push(await writer.addBlock(encode(ENTRY, entry)));
    if (writer.isFull) await writer.flush();
  }
  return blocks;
}
