import fs from 'node:fs';
import path from 'node:path';
import { codeOf, type Log, messageOf, YoreError } from '../errors.js';
import { Committer } from './journal/committer.js';
import { COUNTER, counterKey, FIRST_NODE, leastCounterValues } from './counters.js';
import { COMPACTION_STEP_BYTES, compactionRanges, isWorthCompacting } from './database/compaction.js';
import { type Disk, realDisk } from './disk.js';
import type { FaultLog } from './repair/fault-log.js';
import { CELL_PREFIX, type Key, keyNumber, minorKey, numberKey } from './keys.js';
import { CONTENT, type Content, type Data, LINK, type View } from './minor.js';
import { ParityUpkeep } from './parity/upkeep.js';
import type { ScrubOptions } from './parity/scrub.js';
import { recover, type Recovered } from './journal/recovery.js';
import { SpaceReserve } from './space-reserve.js';
import { rootlessPages } from './repair/rootless-pages.js';
import { noteDamage, notedDamage } from './repair/salvage.js';
import type { Codec } from './schema.js';
import { Segments } from './segments/segments.js';
import { Transactions } from './database/transactions.js';

/** The stack of a node's default minor node, which is what views copy from. */
const CONTENT_STACK = 0;

/** How far a repair moves each counter: more than lost records could have used. */
const LOST_NUMBERS = 2 ** 24;

/** Rebuilds the bytes of every view whose `module` is this module's `id`. */
export interface ViewModule {
  /** Stored in each view. Numbers below 64 are yore's own. */
  readonly id: number;
  /** Fills `out` with the view's bytes from `offset` on. The range lies within `length`. */
  read(view: View, length: number, offset: number, out: Buffer): void;
  /** Drops any bytes that the module has cached. */
  dropCaches?(): void;
}

export interface StoreOptions {
  /** Make the store if the folder is missing or empty. */
  readonly create?: boolean;
  /** Rebuild the database from its sound records, and set the old one aside. */
  readonly rebuild?: boolean;
  /** The caller will change nothing, so a store of an earlier format is not migrated. */
  readonly readOnly?: boolean;
  /** The size of the cache of decoded records, for work that reads few of them twice. */
  readonly cacheBytes?: number;
  readonly log?: Log;
  readonly disk?: Disk;
}

/**
 * Nodes, each a map from (stack, name) to a minor node, under nested transactions. Reads and transactions are
 * synchronous. A transaction survives the death of the process once it returns, and a power cut once `sync` resolves.
 */
export class Store {
  /** Layers above that keep a file in the store's folder, such as a repair's loss list, write it through this too. */
  readonly disk: Disk;
  readonly segments: Segments;
  readonly reserve: SpaceReserve;
  /** The highest page of each directory that has lost its root, and with it its count. `repairCounters` finds them. */
  readonly lastPages = new Map<Key, number>();
  private readonly committer: Committer;
  private readonly transactions: Transactions;
  private readonly upkeep: ParityUpkeep;
  private readonly modules = new Map<number, ViewModule>();
  private churnAtCompaction = 0;
  private closing: Promise<void> | undefined;

  private constructor(
    readonly folder: string,
    private readonly recovered: Recovered,
    readonly log: Log,
    readOnly: boolean,
    cacheBytes: number | undefined,
  ) {
    this.disk = recovered.files.disk;
    this.committer = new Committer(recovered, log);
    this.transactions = new Transactions(this.committer, recovered.database, log, cacheBytes);
    this.reserve = new SpaceReserve(folder, this.disk, () => this.committer.backlogBytes);
    this.segments = new Segments(this.transactions, this.committer, recovered.files, recovered.database, this);
    this.upkeep = new ParityUpkeep(this, recovered.database, recovered.parity, readOnly);
  }

  static async open(location: string, options: StoreOptions = {}): Promise<Store> {
    const { create = false, rebuild = false, readOnly = false, disk = realDisk, log = (): void => undefined } = options;
    const folder = path.resolve(location);
    const recovered = await recover(folder, { create, rebuild, readOnly, disk, log });
    const store = new Store(folder, recovered, log, readOnly, options.cacheBytes);
    try {
      await store.checkAfterOpening();
    } catch (error) {
      await store.close().catch(() => undefined);
      throw error;
    }
    return store;
  }

  /** The noted damage, a line each. While there is any, changing the store is unsafe, but intact records can be read. */
  get damage(): readonly string[] {
    return notedDamage(this.folder);
  }

  /** The store's format number. It is below `FORMAT` only if an older store was opened read-only. */
  get format(): number {
    return this.recovered.format;
  }

  /** The faults that were found in the store's files, repaired or not. */
  get faults(): FaultLog {
    return this.recovered.parity.faults;
  }

  async markDamaged(damage: string): Promise<void> {
    await noteDamage(this.folder, damage, this.disk);
  }

  /** How many transactions have changed something since the store was opened. */
  get changes(): number {
    return this.transactions.changes;
  }

  /** Set while the store is catching up with its disk. Callers that can wait should await it. It never rejects. */
  get stall(): Promise<void> | undefined {
    return this.committer.stall;
  }

  get isInTransaction(): boolean {
    return this.transactions.isOpen;
  }

  /** Runs `work` and commits its writes, or none of them if it throws. Transactions nest. */
  transact<T>(work: () => T): T {
    return this.transactions.transact(work);
  }

  /** Has `undo` called if the open transaction does not commit. */
  onRollback(undo: () => void): void {
    this.transactions.onRollback(undo);
  }

  /**
   * Runs `work` without a journal write for each of its transactions. Use it only for changes that no caller has been
   * told are safe. They reach the journal, and so survive the death of the process, with the next ordinary transaction,
   * at `flushJournal`, or on the next turn of the event loop.
   */
  deferJournal<T>(work: () => T): T {
    const { mayWait } = this.transactions;
    this.transactions.mayWait = true;
    try {
      return work();
    } finally {
      this.transactions.mayWait = mayWait;
    }
  }

  /** Writes deferred transactions to the journal. On return every transaction so far survives the death of the process. */
  flushJournal(): void {
    this.committer.flushJournal();
  }

  newNode(): number {
    return FIRST_NODE + this.count('nodes', 1) - 1;
  }

  counter(name: string): number {
    return this.transactions.get(counterKey(name), COUNTER) ?? 0;
  }

  setCounter(name: string, value: number): void {
    this.transactions.put(counterKey(name), COUNTER, value);
  }

  /** Adds to a counter, which stays between 0 and 2^53, and returns its new value. */
  count(name: string, change: number): number {
    const value = Math.min(Math.max(0, this.counter(name) + change), Number.MAX_SAFE_INTEGER);
    if (change !== 0) this.setCounter(name, value);
    return value;
  }

  /** The minor node at a key from `minorKey`. The codec says what kind it is. */
  get<T>(key: Key, codec: Codec<T>): T | undefined {
    return this.transactions.get(key, codec);
  }

  /** Like `get`, for a minor node that something refers to: its absence is damage. */
  require<T>(key: Key, codec: Codec<T>): T {
    const minor = this.transactions.get(key, codec);
    if (minor === undefined) throw new YoreError('DAMAGED', `a record of node ${keyNumber(key)} is missing`);
    return minor;
  }

  /** Replaces a minor node atomically. The caller must discard the old one's segments. */
  put<T>(key: Key, codec: Codec<T>, minor: T): void {
    this.transactions.put(key, codec, minor);
  }

  delete(key: Key): void {
    this.transactions.delete(key);
  }

  /** The node that a reference link leads to. */
  follow(key: Key): number {
    return this.require(key, LINK);
  }

  link(key: Key, node: number): void {
    this.put(key, LINK, node);
  }

  /** A node's default minor node. */
  content(node: number): Content {
    return this.require(minorKey(node, CONTENT_STACK), CONTENT);
  }

  findContent(node: number): Content | undefined {
    return this.get(minorKey(node, CONTENT_STACK), CONTENT);
  }

  setContent(node: number, content: Content | undefined): void {
    this.transactions.put(minorKey(node, CONTENT_STACK), CONTENT, content);
  }

  register(module: ViewModule): void {
    if (this.modules.has(module.id)) throw new YoreError('EEXIST', `view module ${module.id} is registered already`);
    this.modules.set(module.id, module);
  }

  /** Fills `out` from a segment or a view. Throws DAMAGED rather than return wrong bytes. */
  read(data: Data, offset: number, out: Buffer): void {
    if (offset < 0 || offset + out.length > data.length)
      throw new YoreError('DAMAGED', 'a copy reaches beyond its source');
    if (out.length === 0) return;
    if (!data.view) return this.segments.read(data, offset, out);
    const module = this.modules.get(data.view.module);
    if (!module) throw new YoreError('EIO', `view module ${data.view.module} is not registered`);
    module.read(data.view, data.length, offset, out);
  }

  /** Like `read`, into a new buffer. */
  bytes(data: Data, offset = 0, length = data.length - offset): Buffer {
    const out = Buffer.allocUnsafe(length);
    this.read(data, offset, out);
    return out;
  }

  /** Yields, in batches, each node that has a minor node at `keyOf(node)`. Nodes made meanwhile may be missed. */
  async *nodes(keyOf = (node: number): Key => minorKey(node, CONTENT_STACK)): AsyncGenerator<number[]> {
    await this.checkpoint();
    for await (const keys of this.recovered.database.keys(numberKey(0), CELL_PREFIX)) {
      yield keys.filter((key) => key === keyOf(keyNumber(key))).map((key) => keyNumber(key));
    }
  }

  /** Throws DAMAGED if the database's files are not safe to read. The next opening then rebuilds it. */
  verifyTables(): Promise<void> {
    return this.recovered.database.files.verifyTables();
  }

  /** Throws DAMAGED unless every record in the database can be read. */
  verifyRecords(): Promise<void> {
    return this.recovered.database.verify();
  }

  /** Moves the counters far past every number in use, since records that are lost may have had higher ones. */
  async repairCounters(): Promise<void> {
    for (const [name, highest] of await leastCounterValues(this.recovered.database))
      this.setCounter(name, Math.max(highest, this.counter(name)) + LOST_NUMBERS);
    this.count('files', LOST_NUMBERS);
    await this.segments.sweep(false);
    await this.checkpoint();
    for await (const [directory, page] of rootlessPages(this.recovered.database)) this.lastPages.set(directory, page);
  }

  /** Resolves once every transaction so far survives a power cut. */
  async sync(): Promise<void> {
    await this.segments.whenIdle();
    await this.committer.sync();
  }

  /** Like `sync`, and also empties the journal and removes the files of discarded segments. */
  async checkpoint(): Promise<void> {
    await this.segments.whenIdle();
    await this.committer.checkpoint();
  }

  /** Whether so much has been replaced or deleted since the last compaction that another would pay. */
  get isWorthCompacting(): boolean {
    const churn = this.transactions.writtenBytes + this.segments.freedCellBytes - this.churnAtCompaction;
    return isWorthCompacting(churn, this.recovered.database.files.tableBytes());
  }

  /** Drops everything that was deleted or replaced from the disk, a range of keys for each `stepBytes` of tables. */
  async *compaction(stepBytes = COMPACTION_STEP_BYTES): AsyncGenerator<void, void> {
    await this.checkpoint();
    // Removing files is itself a transaction.
    await this.checkpoint();
    this.churnAtCompaction = this.transactions.writtenBytes + this.segments.freedCellBytes;
    const steps = Math.ceil(this.recovered.database.files.tableBytes() / stepBytes);
    for (const [start, end] of compactionRanges(steps, this.counter('nodes'), this.counter('cells')))
      yield await this.committer.compact(start, end);
  }

  /** Whether `updateParity` may have anything to do. */
  get isParityBehind(): boolean {
    return this.upkeep.isBehind;
  }

  /**
   * Covers all that is committed so far with parity, and drops the parity of what has gone. `pause` is awaited between
   * groups.
   */
  updateParity(pause?: () => Promise<void>): Promise<void> {
    return this.upkeep.update(pause);
  }

  /** Writes parity for the new manifest that LevelDB makes at each opening. A long-running process calls this early. */
  coverDatabase(): Promise<void> {
    return this.upkeep.coverDatabase();
  }

  /** Verifies the files that have parity against the disk, and repairs them. `pause` gets each step's byte count. */
  scrub(options: ScrubOptions = {}, pause?: (bytes: number) => Promise<void> | void): Promise<void> {
    return this.upkeep.scrub(options, pause);
  }

  /** Makes the next reads come from the disk. */
  dropCaches(): void {
    this.transactions.dropCache();
    this.recovered.database.dropCache();
    for (const module of this.modules.values()) module.dropCaches?.();
    this.recovered.files.closeAll();
  }

  /** The bytes in segment files. Unlike `storedBytes`, it asks the disk nothing. */
  segmentFileBytes(): number {
    return this.segments.fileBytes();
  }

  /** Bytes that the store takes on its disk. */
  storedBytes(): number {
    let total = this.segments.fileBytes() + this.recovered.parity.catalog.storedBytes();
    for (const folder of [this.folder, this.recovered.database.folder]) {
      for (const name of fs.readdirSync(folder)) {
        total += (fs.statSync(path.join(folder, name), { throwIfNoEntry: false })?.blocks ?? 0) * 512;
      }
    }
    return total;
  }

  /**
   * Makes everything durable, covers it with parity, and frees the store for another process. `beforeUnlock` is called
   * once, when the long work is done and the store is still held.
   */
  close(beforeUnlock?: () => void): Promise<void> {
    let pending = beforeUnlock;
    const unlock = (isClean: boolean): Promise<void> => {
      pending?.();
      pending = undefined;
      return this.recovered.database.close(isClean);
    };
    const finish = (): Promise<void> =>
      this.committer
        .close(({ isFlushed, isClean }) => (isFlushed ? this.upkeep.finish(() => unlock(isClean)) : unlock(false)))
        .finally(() => {
          this.segments.close();
          return this.recovered.parity.close();
        });
    return (this.closing ??= this.checkpoint().then(finish, finish));
  }

  /**
   * Marks the store as damaged if a counter is behind, since new records would overwrite old ones. Else removes
   * orphans.
   */
  private async checkAfterOpening(): Promise<void> {
    if (this.damage.length > 0) return;
    try {
      const behind = (await leastCounterValues(this.recovered.database)).some(
        ([name, highest]) => highest > this.counter(name),
      );
      if (behind) throw new YoreError('DAMAGED', 'its counters are behind its records');
      await this.segments.sweep(this.recovered.isWhole);
      await this.upkeep.releaseUnusedNumbers();
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED') throw error;
      this.log(`the store is damaged, and read-only until it is repaired: ${messageOf(error)}`);
      await this.markDamaged(messageOf(error));
    }
  }
}
