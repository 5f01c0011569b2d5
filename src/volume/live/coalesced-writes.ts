import { SMALL_BYTES } from '../../archive/draft.js';
import { codeOf, messageOf } from '../../errors.js';
import { segmentOf } from '../../store/minor.js';
import { messageCodec } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Timestamp } from '../file-system.js';
import type { Inodes } from '../records/inodes.js';
import { loggedSaveKey } from '../records/well-known-nodes.js';
import type { Saves } from './saves.js';

const FLUSH_MS = 250;
const MOST_WRITE_BYTES = 8 * 1024;
/** All of a burst stays in memory, so that putting its edit back after a failure needs no disk. */
const MOST_BYTES = 256 * 1024;
/** What each write counts for beyond its bytes, which bounds their number too. */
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
  readonly writes: readonly Write[];
}

const LOGGED_SAVE = segmentOf(messageCodec<LoggedSave>('LoggedSave'));

interface WriteLog {
  readonly ino: number;
  /** The node that holds its records, once it has one. */
  node: number;
  readonly closed: LoggedSave[];
  /** Those of them after which the last writer let go. */
  readonly released: Set<LoggedSave>;
  /** The writes since the last close. */
  open: Write[];
  bytes: number;
}

/**
 * Small edits of one large file in quick succession, such as lines added to a log. Closing after one only logs its
 * writes, which is all that a crash needs. Moments later, the log is played through the usual steps in one transaction,
 * and each save becomes the version that it would have been.
 *
 * Until then the file's edit shows them, and history does not. So `settle` must come before any other change to the
 * volume, and before any look at history.
 */
export class CoalescedWrites {
  private writeLog: WriteLog | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
  ) {}

  /** Whether there are saves that history lacks until `flush`. */
  get isPending(): boolean {
    return this.writeLog !== undefined;
  }

  /** Makes a write as part of a burst, or returns false. */
  write(ino: number, offset: number, data: Buffer): boolean {
    if (data.length > MOST_WRITE_BYTES) return false;
    if (this.writeLog?.ino !== ino || this.writeLog.bytes > MOST_BYTES) {
      this.flush();
      if (!this.canBegin(ino)) return false;
    }
    const draft = this.saves.change(ino);
    const writeLog = (this.writeLog ??= { ino, node: 0, closed: [], released: new Set(), open: [], bytes: 0 });
    draft.write(offset, data);
    writeLog.open.push({ offset, bytes: Buffer.from(data) });
    writeLog.bytes += data.length + WRITE_OVERHEAD;
    return true;
  }

  /** Logs the writes since the last close, so that they survive a crash. Returns false if the file is in no burst. */
  close(ino: number, program: string): boolean {
    const { writeLog, store } = this;
    if (writeLog?.ino !== ino) return false;
    if (writeLog.open.length === 0) return true;
    const [node, save] = store.transact(() => {
      const save = { moment: this.saves.stamp(), mtime: this.saves.editOf(ino)!.mtime, program, writes: writeLog.open };
      const node = writeLog.node || this.inodes.update(ino, { writeLog: store.newNode() }).writeLog;
      store.put(loggedSaveKey(node, writeLog.closed.length), LOGGED_SAVE, save);
      return [node, save] as const;
    });
    writeLog.node = node;
    writeLog.closed.push(save);
    writeLog.open = [];
    this.timer ??= setTimeout(() => this.flushIfPossible(), FLUSH_MS).unref();
    return true;
  }

  /** Notes that the last writer has let go. Returns false unless all that it wrote has been logged. */
  release(ino: number): boolean {
    const { writeLog } = this;
    const last = writeLog?.ino === ino && writeLog.open.length === 0 ? writeLog.closed.at(-1) : undefined;
    if (last) writeLog?.released.add(last);
    return last !== undefined;
  }

  /** Ends the burst. What was written since the last close goes on as an ordinary edit. Call it outside any transaction. */
  flush(): void {
    const { writeLog, saves } = this;
    if (!writeLog) return;
    clearTimeout(this.timer);
    this.timer = undefined;
    const { ino, node, closed, released, open } = writeLog;
    if (closed.length > 0) {
      const { mtime } = saves.editOf(ino)!;
      saves.discardDraft(ino);
      try {
        this.play(ino, node, closed, (save) => released.has(save));
      } catch (error) {
        saves.drop(ino);
        this.apply(ino, [...closed.flatMap(({ writes }) => writes), ...open], mtime);
        if (codeOf(error) !== 'DAMAGED') throw error;
        // Waiting would not help, and would hold up every other file.
        this.writeLog = undefined;
        return saves.freeze(ino, error);
      }
      if (open.length > 0) this.apply(ino, open, mtime);
    }
    this.writeLog = undefined;
  }

  /** For those who only read, and must be able to even on a full disk. */
  flushIfPossible(): void {
    try {
      this.flush();
      // A version's name is fixed once it has been seen.
      this.store.flushJournal();
    } catch (error) {
      this.store.log(`some saves wait to become versions: ${messageOf(error)}`);
    }
  }

  /** Plays the saves that a crash left in a file's log. */
  recover(ino: number): void {
    const node = this.inodes.get(ino).writeLog;
    if (node === 0) return;
    const logged: LoggedSave[] = [];
    try {
      for (let save; (save = this.store.get(loggedSaveKey(node, logged.length), LOGGED_SAVE));) logged.push(save);
      this.play(ino, node, logged, () => true);
    } catch (error) {
      this.saves.drop(ino);
      try {
        for (const { writes, mtime } of logged) this.apply(ino, writes, mtime);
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
      !this.saves.editOf(ino) &&
      !this.saves.isByWrite
    );
  }

  private play(
    ino: number,
    node: number,
    logged: readonly LoggedSave[],
    isVersion: (save: LoggedSave) => boolean,
  ): void {
    this.store.transact(() => {
      logged.forEach((save, index) => {
        this.apply(ino, save.writes, save.mtime);
        const moment = save.moment || this.saves.stamp(save.time);
        if (isVersion(save)) this.saves.save(ino, save.program, moment);
        else this.saves.commit(ino, 'close', moment);
        this.store.delete(loggedSaveKey(node, index));
      });
      this.inodes.update(ino, { writeLog: 0 });
    });
  }

  private apply(ino: number, writes: readonly Write[], time: Timestamp): void {
    const draft = this.saves.change(ino, false, time);
    for (const { offset, bytes } of writes) draft.write(offset, bytes);
  }
}
