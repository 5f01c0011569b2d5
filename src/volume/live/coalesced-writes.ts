import { SMALL_BYTES } from '../../archive/draft.js';
import { codeOf, messageOf } from '../../errors.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Timestamp } from '../file-system.js';
import type { Inodes } from '../records/inodes.js';
import { type Author, NOBODY, type OpenJobs } from '../records/open-jobs.js';
import { loggedSaveKey } from '../records/well-known-nodes.js';
import type { Saves } from './saves.js';

/** How long after the first logged close the log is flushed. */
const FLUSH_MS = 250;
/** A larger write is never coalesced. */
const MOST_WRITE_BYTES = 8 * 1024;
/**
 * A log is flushed once it is larger. It all stays in memory, so rebuilding the draft after a failure needs no disk.
 */
const MOST_BYTES = 256 * 1024;
/** Added to the size of each write, so that MOST_BYTES also limits the number of writes. */
const WRITE_OVERHEAD = 256;

interface Write {
  readonly offset: number;
  readonly bytes: Buffer;
}

/** See `LoggedSave` in format.proto. */
interface LoggedSave {
  readonly time?: number;
  readonly moment: number;
  readonly mtime: Timestamp;
  readonly program: string;
  readonly job: number;
  readonly writes: readonly Write[];
}

const LOGGED_SAVE = segmentOf(messageCodec<LoggedSave>('LoggedSave'));

/** The coalesced writes to one file since the last flush. */
interface WriteLog {
  readonly ino: number;
  /** The node that holds the stored `LoggedSave` records, or 0 before the first close. */
  node: number;
  /** One entry for each close, oldest first. */
  readonly closed: LoggedSave[];
  /**
   * The entries of `closed` that the last writer's release followed. `flush` saves these, and only commits the others.
   */
  readonly released: Set<LoggedSave>;
  /** The author of each entry of `closed`. */
  readonly authors: Author[];
  /** The writes since the last close. */
  open: Write[];
  bytes: number;
}

/**
 * A fast path for small saves of one large file in quick succession, such as lines added to a log file. A close only
 * stores the writes as a `LoggedSave`, which is enough to survive a crash. Within FLUSH_MS, `flush` passes all the
 * logged saves through `Saves` in one transaction, and each becomes the version that it would have been.
 *
 * Until then the file's draft shows the writes, and history does not. So `flush` must come before any other change to
 * the volume, and before history is read. `Posix` and `Flusher` see to that.
 */
export class CoalescedWrites {
  private writeLog: WriteLog | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
    private readonly jobs: OpenJobs,
  ) {}

  /** Whether there are saves that history lacks until `flush`. */
  get isPending(): boolean {
    return this.writeLog !== undefined;
  }

  /**
   * Writes to the file's draft and adds the write to the log. Returns false, without writing, if it cannot be
   * coalesced.
   */
  write(ino: number, offset: number, data: Buffer): boolean {
    if (data.length > MOST_WRITE_BYTES) return false;
    if (this.writeLog?.ino !== ino || this.writeLog.bytes > MOST_BYTES) {
      this.flush();
      if (!this.canBegin(ino)) return false;
    }
    const draft = this.saves.draftToChange(ino);
    const writeLog = (this.writeLog ??= {
      ino,
      node: 0,
      closed: [],
      released: new Set(),
      authors: [],
      open: [],
      bytes: 0,
    });
    draft.write(offset, data);
    writeLog.open.push({ offset, bytes: Buffer.from(data) });
    writeLog.bytes += data.length + WRITE_OVERHEAD;
    return true;
  }

  /**
   * Stores the writes since the last close, so that they survive a crash. Returns false if the file has no write log.
   */
  close(ino: number, author: Author): boolean {
    const { writeLog, store } = this;
    if (writeLog?.ino !== ino) return false;
    if (writeLog.open.length === 0) return true;
    const [node, save] = store.transact(() => {
      const save = {
        moment: this.saves.nextMoment(),
        mtime: this.saves.draftOf(ino)!.mtime,
        program: author.program,
        job: this.jobs.numberOf(author.job),
        writes: writeLog.open,
      };
      const node = writeLog.node || this.inodes.update(ino, { writeLog: store.newNode() }).writeLog;
      store.put(loggedSaveKey(node, writeLog.closed.length), LOGGED_SAVE, save);
      return [node, save] as const;
    });
    writeLog.node = node;
    writeLog.closed.push(save);
    writeLog.authors.push(author);
    writeLog.open = [];
    this.timer ??= setTimeout(() => this.flushIfPossible(), FLUSH_MS).unref();
    return true;
  }

  /**
   * Notes the release of the file's last writer. Returns true if all its writes are logged, so that `flush` will save
   * them.
   */
  release(ino: number): boolean {
    const { writeLog } = this;
    const last = writeLog?.ino === ino && writeLog.open.length === 0 ? writeLog.closed.at(-1) : undefined;
    if (last) writeLog?.released.add(last);
    return last !== undefined;
  }

  /**
   * Applies the logged saves and ends the log. Writes since the last close stay in an ordinary draft. Call it outside
   * any transaction.
   */
  flush(): void {
    const { writeLog, saves } = this;
    if (!writeLog) return;
    clearTimeout(this.timer);
    this.timer = undefined;
    const { ino, node, closed, released, authors, open } = writeLog;
    if (closed.length > 0) {
      const { mtime, author } = saves.draftOf(ino)!;
      saves.discardDraft(ino);
      try {
        this.applyLog(ino, node, closed, (save) => released.has(save), authors);
      } catch (error) {
        saves.drop(ino);
        this.writeToDraft(ino, [...closed.flatMap(({ writes }) => writes), ...open], mtime, author);
        if (codeOf(error) !== 'DAMAGED') throw error;
        // A retry cannot get past damage, and a log that stays pending would block changes to every other file.
        this.writeLog = undefined;
        return saves.freeze(ino, error);
      }
      if (open.length > 0) this.writeToDraft(ino, open, mtime, author);
    }
    this.writeLog = undefined;
  }

  /** Like `flush`, but logs a failure and does not throw. It is for readers, which must work even on a full disk. */
  flushIfPossible(): void {
    try {
      this.flush();
      // A version's name must not change once a reader has seen it, so write pending transactions to the journal.
      this.store.flushJournal();
    } catch (error) {
      this.store.log(`some saves wait to become versions: ${messageOf(error)}`);
    }
  }

  /** Applies the saves that a crash left in a file's write log. If that fails, freezes the file and throws. */
  recover(ino: number): void {
    const node = this.inodes.get(ino).writeLog;
    if (node === 0) return;
    const logged: LoggedSave[] = [];
    try {
      for (let save; (save = this.store.get(loggedSaveKey(node, logged.length), LOGGED_SAVE));) logged.push(save);
      this.applyLog(ino, node, logged, () => true);
    } catch (error) {
      this.saves.drop(ino);
      try {
        for (const { writes, mtime } of logged) this.writeToDraft(ino, writes, mtime);
      } finally {
        this.saves.freeze(ino, error);
      }
      throw error;
    }
  }

  private canBegin(ino: number): boolean {
    const { size, nlink, unversioned, writeLog } = this.inodes.get(ino);
    return (
      size > SMALL_BYTES &&
      nlink > 0 &&
      !unversioned &&
      writeLog === 0 &&
      !this.saves.draftOf(ino) &&
      !this.saves.isByWrite
    );
  }

  private applyLog(
    ino: number,
    node: number,
    logged: readonly LoggedSave[],
    isVersion: (save: LoggedSave) => boolean,
    authors: readonly Author[] = [],
  ): void {
    this.store.transact(() => {
      logged.forEach((save, index) => {
        const author = authors[index] ?? { program: save.program, job: this.jobs.numbered(save.job) };
        this.writeToDraft(ino, save.writes, save.mtime, author);
        const moment = save.moment || this.saves.nextMoment(save.time);
        if (isVersion(save)) this.saves.save(ino, moment);
        else this.saves.commit(ino, 'close', moment);
        this.store.delete(loggedSaveKey(node, index));
      });
      this.inodes.update(ino, { writeLog: 0 });
    });
  }

  private writeToDraft(ino: number, writes: readonly Write[], time: Timestamp, author = NOBODY): void {
    const draft = this.saves.draftToChange(ino, false, time);
    this.saves.credit(ino, author);
    for (const { offset, bytes } of writes) draft.write(offset, bytes);
  }
}
