import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { codeOf, type Log, messageOf } from '../../errors.js';
import type { Database } from '../database/database.js';
import { FORMAT } from '../format-file.js';
import type { Parity } from './parity.js';
import { scrub, type ScrubOptions } from './scrub.js';
import { segmentFileName, segmentFileNumber } from '../segments/segment-files.js';
import type { Segments } from '../segments/segments.js';
import type { SpaceReserve } from '../space-reserve.js';

const FILES_AT_ONCE = 500;
/** LevelDB compacts by itself, and each compaction outdates an update. They end after a few. */
const MOST_TRIES = 20;

/** `all` covers every file. `database` leaves new segment files alone, so that a short look at a store stays short. */
type Scope = 'all' | 'database';

/** The members of `Store` that `ParityUpkeep` uses. They are documented there. */
interface CoveredStore {
  readonly folder: string;
  readonly format: number;
  readonly changes: number;
  readonly damage: readonly string[];
  readonly segments: Pick<Segments, 'fileNumbers' | 'namedPart'>;
  readonly reserve: SpaceReserve;
  readonly log: Log;
  counter(name: string): number;
  checkpoint(): Promise<void>;
}

/** Tells `Parity` which parts of an open store's files to cover: those that are durable and never change. */
export class ParityUpkeep {
  /** The sizes of covered segment files that can no longer grow. They save each update a `stat` of every file. */
  private readonly finalSizes = new Map<number, number>();
  /** The state of the store that the last successful update covered. */
  private covered = { changes: -1, manifest: '' };

  constructor(
    private readonly store: CoveredStore,
    private readonly database: Database,
    private readonly parity: Parity,
    private readonly readOnly: boolean,
  ) {}

  /** Whether an update may have anything to do. */
  get isBehind(): boolean {
    return this.store.changes !== this.covered.changes || this.hasNewTables;
  }

  /** Covers all that is committed so far. `pause` lets background work rest between groups. */
  async update(pause?: () => Promise<void>): Promise<void> {
    if (pause) await this.updateOnce('all', pause);
    else await this.updateUntilCurrent('all');
  }

  /** Covers the files that LevelDB wrote as it opened, its manifest above all. It never rejects. */
  coverDatabase(): Promise<void> {
    return this.logFailure(async () => {
      await this.updateOnce('database');
      // New segment files were left out, so the next update has work to do.
      this.covered = { ...this.covered, changes: -1 };
    });
  }

  /** Verifies covered files on the disk and repairs them. `pause` is awaited with the bytes of each step. */
  async scrub(options: ScrubOptions, pause?: (bytes: number) => Promise<void> | void): Promise<void> {
    for await (const bytes of scrub(this.parity, this.store.folder, options)) await pause?.(bytes);
    if (this.parity.catalog.all().some(({ isDamaged }) => isDamaged)) await this.logFailure(() => this.update());
  }

  /** Call it as the store opens. Otherwise a new file that reuses a number could be "repaired" into the old file. */
  async releaseUnusedNumbers(): Promise<void> {
    const last = this.store.counter('files');
    await this.parity.release(
      this.parity.catalog.coveredFiles().filter((file) => (segmentFileNumber(file) ?? 0) > last),
    );
  }

  /** The last update, for a store whose changes are all in LevelDB's tables. It closes the database. */
  async finish(closeDatabase: () => Promise<void>): Promise<void> {
    const lostPool = this.parity.catalog.pools().some(({ isDamaged }) => isDamaged);
    const scope = this.readOnly && !lostPool ? 'database' : 'all';
    await this.logFailure(async () => {
      for (let tries = 1; this.store.format === FORMAT; tries++) {
        await this.updateUntilCurrent(scope);
        await closeDatabase();
        // If LevelDB finished a compaction as it closed, it is opened again: only its lock's holder may write parity.
        if (!this.hasNewTables || tries === MOST_TRIES) return;
        const checkpoint = this.database.checkpoints.at(-1);
        await this.database.open(false);
        // Another process has changed the store and covered it, and the records that this one has cached are stale.
        if (this.database.checkpoints.at(-1) !== checkpoint) return;
        this.parity.load();
      }
    });
    await closeDatabase();
  }

  private get hasNewTables(): boolean {
    return this.database.files.manifestVersion() !== this.covered.manifest;
  }

  /** No version depends on parity being written, so a failure to write it is only reported. */
  private async logFailure(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      // Another process has opened the store, and will write the parity.
      if (codeOf(error) !== 'STORE_IN_USE')
        this.store.log(`the latest changes have no parity yet: ${messageOf(error)}`);
    }
  }

  private async updateUntilCurrent(scope: Scope): Promise<void> {
    let tries = 0;
    do await this.updateOnce(scope);
    while (this.store.format === FORMAT && this.hasNewTables && ++tries < MOST_TRIES);
  }

  private async updateOnce(wanted: Scope, pause?: () => Promise<void>): Promise<void> {
    const { store, database } = this;
    // The first release would remove files without telling parity, so a store that it can still open gets none.
    if (store.format !== FORMAT) return;
    // The records of a damaged store cannot be trusted to say which files are whole.
    const scope = store.damage.length > 0 ? 'database' : wanted;
    let listed = this.covered;
    const list = async (sizes: Map<string, number>): Promise<void> => {
      const { changes } = store;
      await this.listSegmentFiles(sizes, scope);
      // Parity must never know of bytes that a power cut could take back.
      await store.checkpoint();
      listed = { changes, manifest: database.files.manifestVersion() };
      await database.listFiles(sizes);
    };
    await this.parity.update({ list, claim: (bytes) => store.reserve.claim(bytes) }, pause);
    this.covered = listed;
  }

  private async listSegmentFiles(sizes: Map<string, number>, scope: Scope): Promise<void> {
    const { store, finalSizes } = this;
    const { catalog, repairer } = this.parity;
    const present = new Set(store.segments.fileNumbers());
    const covered = new Set(catalog.coveredFiles().flatMap((file) => segmentFileNumber(file) ?? []));
    for (const number of finalSizes.keys()) if (!covered.has(number) || !present.has(number)) finalSizes.delete(number);
    let count = 0;
    for (const number of scope === 'all' ? new Set([...present, ...covered]) : covered) {
      if (++count % FILES_AT_ONCE === 0) await yieldToEventLoop();
      const file = segmentFileName(number);
      // A file leaves its group before it is removed, so one that is covered and missing was lost.
      if (!present.has(number) && !repairer.recreate(file)) continue;
      const known = catalog.coveredBytes(file);
      const size = scope === 'all' ? (known > 0 && finalSizes.get(number)) || this.sizeToCover(number) : known;
      if (size !== undefined && size + known > 0) sizes.set(file, size);
    }
  }

  /** Undefined for a file that is still being written, or that is about to be removed. */
  private sizeToCover(number: number): number | undefined {
    const { store } = this;
    const named = store.segments.namedPart(number);
    const onDisk = fs.statSync(path.join(store.folder, segmentFileName(number)), { throwIfNoEntry: false })?.size;
    if (!named || onDisk === undefined) return undefined;
    const size = Math.min(named.bytes, onDisk);
    if (named.isFinal) this.finalSizes.set(number, size);
    return size;
  }
}
