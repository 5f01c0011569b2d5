import { messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Store } from '../../store/store.js';
import type { CoalescedWrites } from './coalesced-writes.js';
import { wallMicros } from '../../os/clock.js';
import { type Contributor, Contributors } from './contributors.js';
import type { DeletedFiles, LastName } from './deleted-files.js';
import type { Caller } from '../file-system.js';
import type { Inodes, DirEntry } from '../records/inodes.js';
import { holdsOpen, isOtherProcess, parentOf, processOf } from '../../os/processes.js';
import { type Author, NOBODY } from '../records/open-jobs.js';
import type { Attribution } from './attribution.js';
import type { Saves } from './saves.js';

/** A file that stays open gets a version at its first fsync this long after it changed... */
const SYNCED_VERSION_MS = 30_000;
/** ...and in any case after this long, which with the timer's period makes a minute. */
const FORCED_VERSION_MS = 55_000;
/** The period of the timer that calls `Writers.tick`. */
export const TICK_MS = 5000;

/** An open file description that may write. */
export interface Writer {
  readonly ino: number;
  /** The thread that last changed the file through it, until that change is committed. */
  changedBy: number | undefined;
  /** True while the only change through this writer is the O_TRUNC of its open, which emptied the file. */
  emptied: boolean;
  /** The last known thread to change the file through it, and that thread's process. Both are 0 until then. */
  thread: number;
  process: number;
  /** The processes that have caused a version by overwriting through it. */
  overwriters: Set<number> | undefined;
  /** Whether it has caused a version by appending to what another job wrote. */
  hasFollowed: boolean;
}

/** The state of a file that is open for writing, or whose last save failed and will be tried again. */
interface WrittenFile {
  /** How many `Writer`s are open. */
  writers: number;
  /** The thread that last changed the file. */
  changedBy: number;
  /** That thread's program and job. */
  author: Author;
  /** Whether `author` has only opened the file, and so may be a shell that has yet to execute the program. */
  isEarly: boolean;
  /** When the oldest change that is not in a version yet was made, by `performance.now()`. */
  changedAt: number | undefined;
  /** Whether the file's content was last committed by an fsync, and not by a close. */
  synced: boolean;
  /** Whether a close has failed since the last change, which told the program that the change may be lost. */
  closeFailed: boolean;
  /** The wall clock's time at the last close since its last change, if that close did not commit the change. */
  closedAt: number | undefined;
  readonly contributors: Contributors;
  /** Set once the file is deleted, if later changes are to be kept: the name whose history gets them. */
  lastName: LastName | undefined;
  /** Whether the file has had a version since it was deleted. It then gets only one more, at its last release. */
  savedSinceDeletion: boolean;
}

/**
 * Decides when a file's draft is committed and when it becomes a version; `Saves` then does the work. As a rule, a
 * close or an fsync commits, and the release of the last writer makes the version. A version is also made before one
 * program destroys what another wrote, and on a timer for a file that stays open. docs/versions.md has the rules.
 */
export class Writers {
  private readonly files = new Map<number, WrittenFile>();

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
    private readonly coalescedWrites: CoalescedWrites,
    private readonly deletedFiles: DeletedFiles,
    private readonly attribution: Attribution,
  ) {}

  open(ino: number): Writer {
    const file = this.files.get(ino) ?? {
      writers: 0,
      changedBy: 0,
      author: NOBODY,
      isEarly: true,
      changedAt: undefined,
      synced: false,
      closeFailed: false,
      closedAt: undefined,
      contributors: new Contributors(),
      lastName: undefined,
      savedSinceDeletion: false,
    };
    file.writers++;
    this.files.set(ino, file);
    return {
      ino,
      changedBy: undefined,
      emptied: false,
      thread: 0,
      process: 0,
      overwriters: undefined,
      hasFollowed: false,
    };
  }

  isOpen(ino: number): boolean {
    return this.files.has(ino);
  }

  /**
   * Whether a deleted file is still open, and may yet add a version to this archive, which is that of its last name.
   */
  holdsDeletedFrom(archive: number): boolean {
    return [...this.files].some(([ino, { lastName }]) => lastName?.archive === archive && !this.isNamed(ino));
  }

  /**
   * Records who changed a file. `opening` marks a change by open(2) itself, whose author stands only until the first write, since a
   * shell opens the file before it executes the program that writes it.
   */
  noteChange(writer: Writer, caller: Caller, opening = false): void {
    writer.changedBy = caller.pid;
    writer.emptied = false;
    const file = this.files.get(writer.ino)!;
    const { job } = file.author;
    if (opening || file.isEarly || file.changedBy !== caller.pid || job?.hasPaused) this.credit(file, caller, opening);
    else if (job) job.activeAt = performance.now();
    this.saves.credit(writer.ino, file.author);
    file.changedBy = caller.pid;
    file.closeFailed = false;
    file.closedAt = undefined;
    file.changedAt ??= performance.now();
    // Where the driver does not name the process, the open file description stands for it.
    if (!opening) file.contributors.add(this.processBehind(writer, caller) || writer);
  }

  /** Notes who opened a file without changing it, in case its writes come through a mapping and name nobody. */
  noteOpener(ino: number, caller: Caller): void {
    const file = this.files.get(ino)!;
    if (file.author === NOBODY) this.credit(file, caller, true);
  }

  /** Credits `author` with a process's redirections: its open files that it or its parent has only created or emptied. */
  creditOpened(pid: number, author: Author): void {
    for (const [ino, file] of this.files) {
      if (!file.isEarly || ![pid, parentOf(pid)].includes(file.changedBy) || !holdsOpen(pid, ino)) continue;
      file.author = author;
      this.saves.credit(ino, author);
      this.saves.creditCommitted(ino, author);
    }
  }

  /** Call it before a file is emptied, truncated or replaced by path. Unsaved writes of any handle become a version. */
  beforeReplace(ino: number): void {
    this.preserveOthers(ino, []);
  }

  /** Call it before a writer truncates a file or punches a hole. Unsaved writes of other programs become a version. */
  beforeDiscard(writer: Writer, caller: Caller): void {
    this.preserveOthers(writer.ino, [writer, this.processBehind(writer, caller)]);
  }

  /**
   * Call it before a writer overwrites bytes in place. Unsaved writes of other programs become a version, but only once
   * for each handle and process, since the processes of a database overwrite each other's pages at every commit.
   */
  beforeOverwrite(writer: Writer, caller: Caller): void {
    const process = this.processBehind(writer, caller);
    if (writer.overwriters?.has(process)) this.files.get(writer.ino)!.contributors.clear();
    else if (this.preserveOthers(writer.ino, [writer, process])) (writer.overwriters ??= new Set()).add(process);
  }

  /**
   * Call it before a writer adds to the end of a file. Unsaved writes of another job become a version, so that each can
   * be undone alone. That happens only once for each handle, since two jobs may take turns at a log for hours.
   */
  beforeAppend(writer: Writer, caller: Caller): void {
    if (writer.hasFollowed || caller.pid === 0) return;
    const { changedBy, changedAt, isEarly, author } = this.files.get(writer.ino)!;
    if (changedBy === caller.pid || changedAt === undefined || isEarly) return;
    if (this.attribution.authorOf(caller).job !== author.job) writer.hasFollowed = this.preserveOthers(writer.ino, []);
  }

  /** Call it just before a file loses its last name. Damage to its history must not keep it from being deleted. */
  beforeLastUnlink(dirent: DirEntry, ino: number): void {
    const file = this.files.get(ino);
    if (file) file.lastName = unlessDamaged(() => this.deletedFiles.lastName(dirent, this.inodes.get(ino)));
  }

  /**
   * Handles a close(2), which commits the draft only if the process that wrote is closing its own descriptor. Two other
   * closes must not commit: a shell closes a duplicate between emptying a file and filling it, and a child of the
   * writing process closes the descriptors that it inherited.
   */
  flush(writer: Writer, caller: Caller): void {
    const { pid } = caller;
    const { ino, changedBy, emptied } = writer;
    if (changedBy === undefined) return;
    const file = this.files.get(ino)!;
    // The first test finds the child. The second finds the shell: the file has only been emptied, and the closing
    // process still has it open, or is unknown (pid 0) and may have.
    if (isOtherProcess(changedBy, pid) || (emptied && (pid === 0 || holdsOpen(pid, ino)))) {
      file.closedAt = wallMicros();
      return;
    }
    // Nothing was written, so the closer gets the credit. It may still be the shell, unless it has let go of the file.
    if (file.isEarly) {
      this.credit(file, caller, !emptied);
      this.saves.credit(ino, file.author);
    }
    try {
      if (!this.coalescedWrites.close(ino, file.author)) {
        this.coalescedWrites.flush();
        this.saves.commit(ino, 'close');
      }
      if (file.lastName && !this.isNamed(ino)) this.saveDeletedOnce(ino, file);
      this.store.flushJournal();
    } catch (error) {
      file.closeFailed = true;
      throw error;
    }
    writer.changedBy = undefined;
    file.synced = false;
    file.contributors.committed();
  }

  /** Call it after each change through a handle. Under the policy `write`, that makes a version. */
  afterChange({ ino }: Writer): void {
    if (!this.saves.isByWrite || !this.isNamed(ino)) return;
    const file = this.files.get(ino)!;
    this.saves.saveInterim(ino);
    file.changedAt = undefined;
    file.contributors.clear();
  }

  /**
   * Makes a version of the current bytes of every open file that has changed, for a moment that must include them all.
   */
  saveAll(): void {
    this.coalescedWrites.flush();
    for (const [ino, { contributors }] of this.files) {
      if (this.isNamed(ino)) this.saves.saveInterim(ino);
      contributors.clear();
    }
  }

  /**
   * Brings the history of all open files up to this one moment, synced or not, so that files which belong together, such
   * as a database and its log, agree. See `Saves.saveCurrent`. A damaged file does not hold up the others.
   */
  saveCurrent(): void {
    this.coalescedWrites.flush();
    for (const [ino, file] of this.files) {
      if (!unlessDamaged(() => this.isNamed(ino) && this.saves.saveCurrent(ino))) continue;
      file.changedAt = undefined;
      file.contributors.clear();
    }
  }

  /** Makes a version of the committed content of every open file, and leaves drafts as they are. */
  saveCommitted(): void {
    this.coalescedWrites.flush();
    for (const ino of this.files.keys()) if (this.isNamed(ino)) this.saves.saveCommitted(ino);
  }

  /**
   * Call it before a file gets a name by rename or link. That commits its draft as a close does, unless another process
   * is in the middle of rewriting the file.
   */
  beforeNewName(ino: number, { pid }: Caller): void {
    const changedBy = this.files.get(ino)?.changedBy ?? 0;
    if (this.saves.onlyAppends(ino) || !isOtherProcess(changedBy, pid)) this.saves.commit(ino, 'close');
  }

  /** Handles an fsync: commits the draft, and makes a version if the file changed at least SYNCED_VERSION_MS ago. */
  sync(ino: number): void {
    this.coalescedWrites.flush();
    const file = this.files.get(ino);
    if (file?.lastName && !this.isNamed(ino)) this.saveDeletedOnce(ino, file);
    else if (file?.changedAt !== undefined && performance.now() - file.changedAt >= SYNCED_VERSION_MS)
      return this.save(ino, file);
    this.saves.commit(ino, 'sync');
    if (file) file.synced = true;
    file?.contributors.committed();
  }

  /**
   * Closes a writer, and saves the file if that was its last. Never throws, since the kernel ignores the result of a
   * release. A save that fails is tried again at each `tick`.
   */
  release({ ino }: Writer): void {
    const file = this.files.get(ino)!;
    if (--file.writers > 0) return;
    if (this.coalescedWrites.release(ino)) this.files.delete(ino);
    else if (this.saves.draftOf(ino) || file.lastName) this.attempt(ino, () => this.save(ino, file));
    // With no draft left, this version need not reach the journal at once: recovery would make the same one.
    else this.attempt(ino, () => this.store.deferJournal(() => this.save(ino, file)));
  }

  /** Retries failed saves, and saves files with changes older than FORCED_VERSION_MS. Call it every TICK_MS. */
  tick(): void {
    this.coalescedWrites.flushIfPossible();
    for (const [ino, file] of this.files) {
      if (file.writers === 0) this.attempt(ino, () => this.save(ino, file));
      else if (performance.now() - (file.changedAt ?? Infinity) >= FORCED_VERSION_MS)
        this.attempt(ino, () => this.saveWhileOpen(ino, file));
    }
  }

  /**
   * Saves every open file when the volume closes, since no more releases will come. After trying them all, it throws if
   * a change is lost and no failed close has told its program so. Committed content is not lost: recovery makes its
   * version at the next opening.
   */
  finish(): void {
    const failures: unknown[] = [];
    // If this fails, the saves that `CoalescedWrites` has logged are not lost either.
    this.coalescedWrites.flushIfPossible();
    for (const [ino, file] of this.files) {
      const { writers, closeFailed } = file;
      try {
        this.coalescedWrites.flush();
        if (!this.isNamed(ino)) this.saveDeleted(ino, file);
        else if (writers === 0) this.saves.save(ino);
        else this.saves.saveInterim(ino);
      } catch (error) {
        if (this.saves.draftOf(ino) && !closeFailed) failures.push(error);
        else this.store.log(`the last save of inode ${ino} could not be finished: ${messageOf(error)}`);
      }
    }
    for (const ino of this.files.keys()) this.saves.drop(ino);
    this.files.clear();
    if (failures.length > 0) throw failures[0];
  }

  private save(ino: number, file: WrittenFile): void {
    this.coalescedWrites.flush();
    const { closedAt } = file;
    // A close that did not commit has turned out to be the last, so the version gets that close's time.
    const isClosed = file.writers === 0 && closedAt !== undefined && this.saves.draftOf(ino);
    if (this.isNamed(ino)) this.saves.save(ino, isClosed ? this.saves.nextMoment(closedAt) : undefined);
    else this.saveDeleted(ino, file);
    file.changedAt = undefined;
    file.contributors.clear();
    if (file.writers === 0) this.files.delete(ino);
  }

  /**
   * Makes the timer's version of a file that stays open. Content that an fsync committed is preferred to the draft,
   * since it is more likely to be consistent.
   */
  private saveWhileOpen(ino: number, file: WrittenFile): void {
    this.coalescedWrites.flush();
    if (!this.isNamed(ino)) return this.saveDeletedOnce(ino, file);
    const atSync = file.synced && this.inodes.get(ino).unversioned;
    if (atSync) this.saves.saveCommitted(ino);
    else this.saves.saveInterim(ino);
    if (!atSync || !this.saves.draftOf(ino)) file.contributors.clear();
    // A draft that is left over is dated back, so that the next fsync makes its version.
    file.changedAt = atSync && this.saves.draftOf(ino) ? performance.now() - SYNCED_VERSION_MS : undefined;
  }

  /**
   * Saves a deleted file at most once while it is open, so that a log which grows for months after its deletion does
   * not fill the history of its name.
   */
  private saveDeletedOnce(ino: number, file: WrittenFile): void {
    if (file.savedSinceDeletion) return;
    const before = file.lastName?.version;
    this.saveDeleted(ino, file);
    file.savedSinceDeletion = file.lastName?.version !== before;
  }

  private saveDeleted(ino: number, file: WrittenFile): void {
    if (file.lastName && file.changedAt !== undefined && this.inodes.find(ino))
      this.deletedFiles.save(ino, file.lastName, file.author);
    file.changedAt = undefined;
  }

  /** The kernel names no caller when it writes back the pages of a mapping. The last known author then stands. */
  private credit(file: WrittenFile, caller: Caller, isEarly: boolean): void {
    if (caller.pid !== 0 || file.author.program === '') file.author = this.attribution.authorOf(caller, isEarly);
    file.isEarly = isEarly;
  }

  /** Makes a version if contributors other than `own` have unsaved writes in a file. Returns whether they had. */
  private preserveOthers(ino: number, own: readonly Contributor[]): boolean {
    const file = this.files.get(ino);
    const where = file?.contributors.othersThan(own);
    if (!file || !where || !this.isNamed(ino)) return false;
    this.coalescedWrites.flush();
    this.saves.preserve(ino, where === 'draft');
    file.contributors.clear();
    return true;
  }

  /**
   * The process behind a change. The kernel names no caller when it writes back the pages of a mapping, so those writes
   * count as the handle's last known process.
   */
  private processBehind(writer: Writer, caller: Caller): number {
    if (caller.pid !== 0 && caller.pid !== writer.thread) {
      writer.thread = caller.pid;
      writer.process = processOf(caller);
    }
    return writer.process;
  }

  private isNamed(ino: number): boolean {
    return (this.inodes.find(ino)?.nlink ?? 0) > 0;
  }

  private attempt(ino: number, work: () => void): void {
    try {
      work();
    } catch (error) {
      this.store.log(`the save of inode ${ino} will be tried again: ${messageOf(error)}`);
    }
  }
}
