import fs from 'node:fs';
import path from 'node:path';
import { codeOf, type Log, messageOf, YoreError } from '../../errors.js';
import type { Disk } from '../disk.js';
import { FaultLog } from '../repair/fault-log.js';
import { SerialQueue } from '../../async/serial-queue.js';
import { Catalog, type GroupFile, nameOfGroup, PARITY_FOLDER } from './catalog.js';
import { readChunks } from './chunks.js';
import { estimateGroupBytes, type Extent, GroupEncoder } from './group.js';
import { divide, isShortLived, planPools } from './plan.js';
import { Repairer } from './repairer.js';

/** Tells an update which files to cover with parity. */
export interface Coverage {
  /** Adds to `sizes` each file that is to be covered, with the length of the part that is durable and never changes. */
  list(sizes: Map<string, number>): Promise<void>;
  /** Throws ENOSPC unless the disk has space for this much parity. */
  claim(bytes: number): void;
}

/**
 * Keeps the parity of a store's files. A new group is durable before the one that it replaces is removed, and a file
 * leaves its groups before it is removed, so a crash uncovers nothing. The exception is a pooled table, which LevelDB
 * deletes unannounced: a crash before the next update leaves the stripes that held it unable to repair.
 */
export class Parity {
  readonly catalog: Catalog;
  readonly repairer: Repairer;
  readonly faults: FaultLog;
  /** Groups are written and removed by one piece of work at a time. */
  private readonly serial = new SerialQueue();
  private readonly updates = new SerialQueue();
  private waitingUpdates = 0;
  /** The files that the update under way is to cover. `release` takes files out of it. */
  private readonly sizes = new Map<string, number>();
  /** Files with blocks that can be neither read nor rebuilt. They get no new parity. */
  private readonly unreadable = new Set<string>();

  constructor(
    private readonly store: string,
    readonly disk: Disk,
    private readonly log: Log,
  ) {
    this.catalog = new Catalog(store, disk);
    this.faults = new FaultLog(store, disk, log);
    this.repairer = new Repairer(store, this.catalog, disk, this.faults, log);
  }

  /** Reads what is covered from the disk. Another process may change that until the store is locked. */
  load(): void {
    this.catalog.load();
    this.pinPooledTables();
  }

  /**
   * Makes the groups cover exactly what `coverage` lists. Even after ENOSPC, no parity is left of a file that has been
   * deleted, since it may have been purged. `pause` is awaited between groups, unless another update is waiting.
   */
  update(coverage: Coverage, pause?: () => Promise<void>): Promise<void> {
    const { sizes, catalog } = this;
    this.waitingUpdates++;
    return this.updates.run(async () => {
      this.waitingUpdates--;
      try {
        await coverage.list(sizes);
        await this.serial.run(() => catalog.reconcile());
        // A file that is shorter than its group says has lost its tail, which the group can give back.
        for (const [file, size] of sizes) sizes.set(file, Math.max(size, catalog.coveredBytes(file)));
        await this.writeGroups(coverage, pause);
      } catch (error) {
        await this.serial.run(() => this.uncoverDeleted());
        throw error;
      } finally {
        sizes.clear();
      }
    });
  }

  /** Takes files out of their groups, durably. Call it before they are removed or replaced. */
  async release(files: readonly string[]): Promise<void> {
    const isKnown = (file: string): boolean => this.catalog.covering(file).length > 0 || this.sizes.has(file);
    if (!files.some(isKnown)) return;
    for (const file of files) this.sizes.delete(file);
    await this.serial.run(() => this.uncover(new Set(files)));
  }

  async close(): Promise<void> {
    await this.updates.ended;
    await this.serial.ended;
    await this.repairer.whenSynced();
    this.repairer.pin(new Set());
  }

  /** Each group is queued separately, since a checkpoint may be waiting in `release`, and saves may wait for that. */
  private async writeGroups(coverage: Coverage, pause?: () => Promise<void>): Promise<void> {
    const { catalog, sizes } = this;
    const { alone, pooled } = divide(sizes);
    const isWanted = ({ file }: Extent): boolean => sizes.has(file) && !this.unreadable.has(file);
    let written = 0;
    const write = async (extents: readonly Extent[], isPool: boolean): Promise<void> => {
      if (written++ > 0 && this.waitingUpdates === 0) await pause?.();
      await this.serial.run(() => this.writeGroup(extents.filter(isWanted), isPool));
    };

    // A file whose new parity does not fit keeps its old parity. Other files go on, since they mostly need no more space.
    const withoutSpace = new Map<string, unknown>();
    for (const extent of alone) {
      if (catalog.named(nameOfGroup(extent))?.isDamaged === false) continue;
      try {
        if (!isShortLived(extent.file)) coverage.claim(estimateGroupBytes(extent));
        await write([extent], false);
      } catch (error) {
        if (codeOf(error) !== 'ENOSPC') throw error;
        withoutSpace.set(extent.file, error);
      }
    }
    const stayPooled = catalog.pools().flatMap(({ extents }) => extents.filter(({ file }) => withoutSpace.has(file)));

    const plan = await this.serial.run(() =>
      Promise.resolve(planPools([...pooled, ...stayPooled].filter(isWanted), catalog.pools())),
    );
    for (const extents of plan.write) await write(extents, true);
    const names = new Set(alone.map(nameOfGroup));
    const isOutdated = ({ isPool, name, extents }: GroupFile): boolean =>
      !isPool && !names.has(name) && !withoutSpace.has(extents[0]!.file);
    await this.serial.run(() => this.removeGroups([...plan.remove, ...catalog.all().filter(isOutdated)]));
    for (const error of withoutSpace.values()) throw error;
  }

  /** After a failed update: drops the parity of what LevelDB has deleted, and any pool whose members are unknown. */
  private async uncoverDeleted(): Promise<void> {
    const { catalog } = this;
    const isDeleted = (file: string): boolean => file.startsWith('db/') && !fs.existsSync(path.join(this.store, file));
    try {
      await catalog.reconcile();
      await this.uncover(new Set(catalog.coveredFiles().filter(isDeleted)));
      await this.removeGroups(catalog.pools().filter(({ extents }) => extents.length === 0));
    } catch (cause) {
      throw new YoreError('EIO', `the parity of deleted files could not be removed: ${messageOf(cause)}`, { cause });
    }
  }

  private async uncover(files: ReadonlySet<string>): Promise<void> {
    const groups = [...new Set([...files].flatMap((file) => this.catalog.covering(file)))];
    for (const { extents } of groups) {
      const others = extents.filter(({ file }) => !files.has(file));
      // Removing a file must work on a full disk too. The next update covers the others again.
      await this.writeGroup(others, true).catch((error: unknown) =>
        this.log(`some small files of the store wait for new parity: ${messageOf(error)}`),
      );
    }
    await this.removeGroups(groups);
  }

  /** Leaves out any file that has gone meanwhile, or that cannot be read. */
  private async writeGroup(wanted: readonly Extent[], isPool: boolean): Promise<void> {
    for (let extents = wanted; extents.length > 0;) {
      const encoder = new GroupEncoder(extents);
      let failed: Extent | undefined;
      for (const extent of extents) if (!failed && !(await this.encode(extent, encoder))) failed = extent;
      if (!failed) {
        await this.catalog.add(extents, isPool, encoder.finish());
        if (isPool) this.pinPooledTables();
        return;
      }
      extents = extents.filter((extent) => extent !== failed);
    }
  }

  /** Repairs the bytes from their old group first. Otherwise the new group would record their damage as correct. */
  private async encode(extent: Extent, encoder: GroupEncoder): Promise<boolean> {
    const { file, end } = extent;
    // Only LevelDB's files are deleted without being released first.
    if (!file.startsWith('db/')) this.repairer.recreate(file);
    try {
      for await (const chunk of readChunks(path.join(this.store, file), extent, 'cache')) {
        this.repairer.correct(file, chunk);
        const bytes = chunk.slice(chunk.position, Math.min(chunk.end, end));
        if (!bytes) {
          this.unreadable.add(file);
          this.log(`${file} in the store cannot be read whole, so it has no parity`);
          return false;
        }
        encoder.add(bytes);
      }
      return true;
    } catch (error) {
      if (codeOf(error) === 'ENOENT') return false;
      throw error;
    }
  }

  private async removeGroups(groups: readonly GroupFile[]): Promise<void> {
    await this.repairer.whenSynced();
    for (const { name, extents } of groups)
      if (extents.length === 0) this.faults.add({ file: `${PARITY_FOLDER}/${name}`, position: 0, repaired: true });
    await this.catalog.remove(groups);
    this.pinPooledTables();
  }

  private pinPooledTables(): void {
    const pooled = this.catalog.pools().flatMap(({ extents }) => extents.map(({ file }) => file));
    this.repairer.pin(new Set(pooled.filter((file) => file.endsWith('.ldb'))));
  }
}
