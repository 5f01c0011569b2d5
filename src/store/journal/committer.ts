import { type Log, messageOf, YoreError } from '../../errors.js';
import type { Database } from '../database/database.js';
import type { JournalMarks } from './marks.js';
import type { Change, NamedFile, Write } from './records.js';
import type { Journal } from './journal.js';
import type { Key } from '../keys.js';
import type { Recovered } from './recovery.js';
import { LENGTH_BYTES, type SegmentFiles } from '../segments/segment-files.js';
import { SerialQueue } from '../../async/serial-queue.js';
import { RecordWriter } from '../wire.js';

const CHECKPOINT_MS = 2000;
const CHECKPOINT_BYTES = 4 * 1024 * 1024;
/** With this much waiting behind a checkpoint, requests pause for it. */
const STALL_BYTES = 12 * 1024 * 1024;
/** With this much waiting for a database that cannot be written, commits are refused. */
const REFUSE_BYTES = 32 * 1024 * 1024;
/**
 * LevelDB needs free space to open at all. So a failed database, which can still be read, stays open until there is
 * this much.
 */
const REOPEN_SPACE_BYTES = 1024 * 1024;
/** Roughly what a change costs in memory beyond its bytes. */
const CHANGE_OVERHEAD = 200;
const SYNCS_AT_ONCE = 4;
const NO_WRITES: ReadonlyMap<Key, Write> = new Map();

/** Encodes the writes. The values share a buffer, so each is valid only until the next is asked for. */
function* changesOf(writes: ReadonlyMap<Key, Write>): Generator<Change> {
  const out = new RecordWriter();
  for (const [key, { record, codec }] of writes) {
    if (record !== undefined) codec.write(record, out.clear());
    yield [key, record === undefined ? null : out.buf.subarray(0, out.pos)];
  }
}

/**
 * Carries committed transactions to the disk. Each goes to the journal at once and waits in memory; a checkpoint then
 * moves all the waiting ones into LevelDB as one synced batch, after the segment files that they name.
 */
export class Committer {
  /**
   * Set while too much is waiting for a checkpoint, or the database is reopening. Callers that can wait should await
   * it.
   */
  stall: Promise<void> | undefined;
  /** Called after each checkpoint with the segment files that no record refers to any more. */
  onUnnamed: (files: number[]) => Promise<void> = () => Promise.resolve();
  /** Called with the writes that LevelDB has just taken, which `find` no longer finds. */
  onWritten: (writes: ReadonlyMap<Key, Write>) => void = () => undefined;

  private readonly database: Database;
  private readonly journal: Journal;
  private readonly marks: JournalMarks;
  private readonly files: SegmentFiles;
  private waiting = new Map<Key, Write>();
  private waitingBytes = 0;
  /** The writes that the journal does not have yet. */
  private postponed = new Map<Key, Write>();
  private pendingFlush: NodeJS.Immediate | undefined;
  private writing: Map<Key, Write> | undefined;
  private readonly unsyncedFiles = new Set<number>();
  private hasNewFiles = false;
  private unnamedFiles: number[] = [];
  /** The last transaction that changed anything. */
  private lastChange: number;
  private timer: NodeJS.Timeout | undefined;
  private readonly syncs = new SerialQueue();
  private readonly checkpoints = new SerialQueue();
  private pendingCheckpoint: Promise<void> | undefined;
  private databaseFailure: unknown;
  private syncFailure: YoreError | undefined;
  private closed = false;

  constructor(
    recovered: Recovered,
    private readonly log: Log,
  ) {
    ({ database: this.database, journal: this.journal, marks: this.marks, files: this.files } = recovered);
    this.lastChange = this.journal.last;
  }

  /** The size of the committed writes that LevelDB does not have yet. */
  get backlogBytes(): number {
    return this.waitingBytes;
  }

  /** The last committed write of a key, if LevelDB does not have it yet. */
  find(key: Key): Write | undefined {
    return this.waiting.get(key) ?? this.writing?.get(key);
  }

  /**
   * On return the transaction survives the death of the process. If this throws, it has not happened. With `mayWait` it
   * instead joins the next record of the journal, which is written by the end of this turn of the event loop.
   */
  commit(
    writes: ReadonlyMap<Key, Write>,
    named: readonly NamedFile[],
    unnamed: readonly number[],
    mayWait: boolean,
  ): void {
    if (this.closed) throw new YoreError('EBADF', 'the store is closed');
    if (this.syncFailure) throw this.syncFailure;
    if (this.databaseFailure && this.waitingBytes > REFUSE_BYTES)
      throw new YoreError('ENOSPC', messageOf(this.databaseFailure));
    if (mayWait && named.length === 0) this.postpone(writes);
    else this.append(writes, named);
    writes.forEach(this.hold);
    for (const { file, offset } of named) {
      this.unsyncedFiles.add(file);
      this.hasNewFiles ||= offset <= LENGTH_BYTES;
    }
    for (const file of unnamed) this.unnamedFiles.push(file);
    this.schedule();
  }

  /** On return every transaction so far survives the death of the process. */
  flushJournal(): void {
    if (this.postponed.size > 0) this.append(NO_WRITES, []);
  }

  /** Resolves once every transaction so far survives a power cut. */
  async sync(): Promise<void> {
    this.flushJournal();
    const wanted = this.lastChange;
    return this.inOrder(async () => {
      if (this.journal.synced >= wanted) return;
      const last = this.journal.last;
      await Promise.all([this.syncFiles(), this.journal.sync()]);
      this.journal.synced = Math.max(this.journal.synced, last);
      this.noteSynced();
      this.marks.markSynced(last);
    });
  }

  /** Resolves once LevelDB holds every transaction so far. */
  checkpoint(): Promise<void> {
    return this.checkpoints.run(() => this.writeCheckpoint());
  }

  /** Makes LevelDB drop deleted and replaced values in a range of keys, between two checkpoints. */
  compact(start: Key, end: Key): Promise<void> {
    return this.checkpoints.run(async () => {
      try {
        if (this.databaseFailure) await this.reopenDatabase();
        await this.database.compact(start, end);
        this.databaseFailure = undefined;
      } catch (error) {
        this.databaseFailure = error;
        throw error;
      }
    });
  }

  /**
   * Refuses all later commits and syncs. After a failed sync the kernel may have dropped the bytes, and reports that
   * once.
   */
  failSync(error: unknown): YoreError {
    if (!this.syncFailure) {
      const message = `the disk failed to keep a write (${messageOf(error)}): the store is read-only until mounted again`;
      this.syncFailure = new YoreError('EIO', message, { cause: error });
      this.log(message);
    }
    return this.syncFailure;
  }

  /**
   * Ends by calling `closeDatabase`, with whether LevelDB's tables hold the last checkpoint and whether the journal is
   * empty.
   */
  async close(closeDatabase: (state: { isFlushed: boolean; isClean: boolean }) => Promise<void>): Promise<void> {
    let isFlushed = false;
    try {
      // If LevelDB cannot be written, the synced journal keeps the transactions just as safely.
      await this.checkpoint().catch(() => this.sync());
      this.closed = true;
      // A table shows damage more surely than LevelDB's log does, and the next opening has less to do.
      if (!this.databaseFailure) await this.database.flush();
      isFlushed = !this.databaseFailure;
    } finally {
      this.closed = true;
      clearTimeout(this.timer);
      await Promise.all([this.syncs.ended, this.checkpoints.ended]);
      const isClean = isFlushed && this.journal.size === 0;
      this.journal.close();
      this.files.closeAll();
      await this.marks.close(isClean);
      await closeDatabase({ isFlushed, isClean });
    }
  }

  private postpone(writes: ReadonlyMap<Key, Write>): void {
    writes.forEach((write, key) => this.postponed.set(key, write));
    this.pendingFlush ??= setImmediate(() => {
      this.pendingFlush = undefined;
      this.flushJournalIfPossible();
    });
  }

  private append(writes: ReadonlyMap<Key, Write>, named: readonly NamedFile[]): void {
    const { postponed } = this;
    this.journal.append(writes, named, postponed);
    this.lastChange = this.journal.last;
    if (postponed.size === 0) return;
    this.postponed = new Map();
    // The sizes of postponed writes are known only once the journal has encoded them.
    postponed.forEach((write) => (this.waitingBytes += write.bytes));
  }

  private flushJournalIfPossible(): void {
    try {
      if (!this.closed) this.flushJournal();
    } catch {
      // The writes stay postponed, and the next ordinary transaction reports the same failure.
    }
  }

  private readonly hold = (write: Write, key: Key): void => {
    this.waitingBytes += write.bytes - (this.waiting.get(key)?.bytes ?? -CHANGE_OVERHEAD);
    this.waiting.set(key, write);
  };

  private schedule(): void {
    const isDue = this.waitingBytes > CHECKPOINT_BYTES || this.journal.size > 8 * CHECKPOINT_BYTES;
    if (isDue && !this.databaseFailure) this.startCheckpoint();
    else this.timer ??= setTimeout(() => this.startCheckpoint(), CHECKPOINT_MS).unref();
    if (this.waitingBytes > STALL_BYTES && this.pendingCheckpoint && !this.databaseFailure)
      this.pauseFor(this.pendingCheckpoint);
  }

  private startCheckpoint(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.pendingCheckpoint ??= this.checkpoint()
      .catch(() => undefined)
      .then(() => {
        this.pendingCheckpoint = undefined;
        if (this.waiting.size > 0 && !this.closed && !this.syncFailure) this.schedule();
      });
  }

  private pauseFor(work: Promise<unknown>): void {
    const stall: Promise<void> = Promise.allSettled([work, this.stall]).then(() => {
      if (this.stall === stall) this.stall = undefined;
    });
    this.stall = stall;
  }

  private async writeCheckpoint(): Promise<void> {
    if (this.syncFailure) throw this.syncFailure;
    if (this.closed || (this.waiting.size === 0 && this.journal.size === 0)) return;
    try {
      if (this.databaseFailure) await this.reopenDatabase();
      await this.moveWaiting();
      this.databaseFailure = undefined;
    } catch (error) {
      if (!this.databaseFailure)
        this.log(`changes wait in the journal, as the database cannot be written: ${messageOf(error)}`);
      this.databaseFailure = error;
      throw error;
    }
  }

  private async moveWaiting(): Promise<void> {
    this.flushJournalIfPossible();
    this.journal.rotate();
    const { waiting, waitingBytes } = this;
    const last = this.journal.last;
    const unnamed = this.unnamedFiles.splice(0);
    this.writing = waiting;
    this.waiting = new Map();
    this.waitingBytes = 0;
    try {
      await this.inOrder(() => Promise.all([this.syncFiles(), this.journal.syncFolder()]));
      await this.database.write(changesOf(waiting), last);
      this.onWritten(waiting);
    } catch (error) {
      this.waiting = new Map([...waiting, ...this.waiting]);
      this.waitingBytes += waitingBytes;
      this.unnamedFiles = this.unnamedFiles.concat(unnamed);
      throw error;
    } finally {
      this.writing = undefined;
    }
    this.journal.synced = Math.max(this.journal.synced, last);
    await this.syncs.run(() => this.journal.retire());
    await this.onUnnamed(unnamed);
  }

  /** After a failure, LevelDB either refuses all writes or puts them behind half a record, until it is opened again. */
  private async reopenDatabase(): Promise<void> {
    const { free } = this.files.disk.space(this.database.folder);
    if (free < REOPEN_SPACE_BYTES + this.database.logBytes()) throw new YoreError('ENOSPC', 'the disk is full');
    const reopening = this.database.close().then(() => this.database.open(false));
    this.pauseFor(reopening);
    await reopening;
  }

  /** Runs syncs one after another, so that none can return while an earlier one that it relies on is under way. */
  private inOrder(work: () => Promise<unknown>): Promise<void> {
    return this.syncs.run(async () => {
      await (this.syncFailure ? undefined : work().catch((error: unknown) => this.failSync(error)));
      if (this.syncFailure) throw this.syncFailure;
    });
  }

  private async syncFiles(): Promise<void> {
    const [files, hasNewFiles] = [[...this.unsyncedFiles], this.hasNewFiles];
    this.unsyncedFiles.clear();
    this.hasNewFiles = false;
    if (files.length === 0) return;
    const drain = async (): Promise<void> => {
      for (let file = files.pop(); file !== undefined; file = files.pop()) await this.files.sync(file);
    };
    await Promise.all([
      hasNewFiles && this.files.disk.syncPath(this.files.folder),
      ...Array.from({ length: SYNCS_AT_ONCE }, drain),
    ]);
  }

  /** An empty transaction tells a later replay that a gap before it is damage, and not the work of a power cut. */
  private noteSynced(): void {
    try {
      if (!this.closed) this.journal.append(NO_WRITES, []);
    } catch {
      // The next transaction's record carries the same `synced` number.
    }
  }
}
