import { messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Store } from '../../store/store.js';
import type { CoalescedWrites } from './coalesced-writes.js';
import { wallMicros } from '../../os/clock.js';
import { type Contributor, Contributors } from './contributors.js';
import type { DeletedFiles, LastName } from './deleted-files.js';
import type { Caller } from '../file-system.js';
import type { Inodes, DirEntry } from '../records/inodes.js';
import { holdsOpen, isOtherProcess, processOf, programOf } from '../../os/processes.js';
import type { Saves } from './saves.js';

/** A file that stays open gets a version at its first fsync this long after it changed... */
const SYNCED_VERSION_MS = 30_000;
/** ...and in any case after this long, which with the timer's period makes a minute. */
const FORCED_VERSION_MS = 55_000;
export const TICK_MS = 5000;

/** An open file description that may write. */
export interface Writer {
  readonly ino: number;
  /** The thread that last changed the file through it, until that change is committed. */
  changedBy: number | undefined;
  /** Whether all it has done so far is to empty the file, by being opened. */
  emptied: boolean;
  /** The last known thread to change the file through it, and that thread's process. Both are 0 until then. */
  thread: number;
  process: number;
  /** The processes that have caused a version by overwriting through it. */
  overwriters: Set<number> | undefined;
}

interface WrittenFile {
  writers: number;
  /** The thread that last changed it. */
  changedBy: number;
  /** The program that did, or '' until that has been asked. */
  program: string;
  /** When the file first had a change that is no version yet. */
  changedAt: number | undefined;
  /** Whether its committed content is what an fsync left. */
  synced: boolean;
  /** Whether a close has failed since its last change, so that the writer knows the change may be lost. */
  refused: boolean;
  /** The wall clock's time at the last close since its last change, if that close did not commit the change. */
  closedAt: number | undefined;
  readonly contributors: Contributors;
  /** Where its changes go once it has been deleted, if they are kept. */
  lastName: LastName | undefined;
  /** Whether it has had a version since it was deleted. The only other one is made when it is closed. */
  savedSinceDeletion: boolean;
}

/** Decides, from what a file's writers do, when its changes are committed and when they become a version. */
export class Writers {
  private readonly files = new Map<number, WrittenFile>();

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
    private readonly coalescedWrites: CoalescedWrites,
    private readonly deletedFiles: DeletedFiles,
  ) {}

  open(ino: number): Writer {
    const file = this.files.get(ino) ?? {
      writers: 0,
      changedBy: 0,
      program: '',
      changedAt: undefined,
      synced: false,
      refused: false,
      closedAt: undefined,
      contributors: new Contributors(),
      lastName: undefined,
      savedSinceDeletion: false,
    };
    file.writers++;
    this.files.set(ino, file);
    return { ino, changedBy: undefined, emptied: false, thread: 0, process: 0, overwriters: undefined };
  }

  isOpen(ino: number): boolean {
    return this.files.has(ino);
  }

  /** Whether a file that was deleted from this archive's name is still open, and may yet add a version to it. */
  holdsDeletedFrom(archive: number): boolean {
    return [...this.files].some(([ino, { lastName }]) => lastName?.archive === archive && !this.isNamed(ino));
  }

  /** A shell opens a file before it becomes the program that writes it, so a change by `opening` names no program. */
  changed(writer: Writer, caller: Caller, opening = false): void {
    writer.changedBy = caller.pid;
    writer.emptied = false;
    const file = this.files.get(writer.ino)!;
    if (!opening && (file.program === '' || file.changedBy !== caller.pid))
      file.program = programOf(caller) || file.program;
    file.changedBy = caller.pid;
    file.refused = false;
    file.closedAt = undefined;
    file.changedAt ??= performance.now();
    if (!opening) file.contributors.add(this.processBehind(writer, caller) || writer);
  }

  /** A file is about to be emptied, cut or replaced by its name. What any open handle has written becomes a version. */
  replacing(ino: number): void {
    this.preserveOthers(ino, []);
  }

  /** A writer is about to cut a file short, or punch a hole in it. What other programs have written becomes a version. */
  discarding(writer: Writer, caller: Caller): void {
    this.preserveOthers(writer.ino, [writer, this.processBehind(writer, caller)]);
  }

  /**
   * A writer is about to overwrite bytes in place. What other programs have written becomes a version, but only once
   * for each handle and process: the processes of a database overwrite each other's pages at every commit.
   */
  overwriting(writer: Writer, caller: Caller): void {
    const process = this.processBehind(writer, caller);
    if (writer.overwriters?.has(process)) this.files.get(writer.ino)!.contributors.clear();
    else if (this.preserveOthers(writer.ino, [writer, process])) (writer.overwriters ??= new Set()).add(process);
  }

  /** Call it just before a file loses its last name. Damage to its history must not keep it from being deleted. */
  deleting(dirent: DirEntry, ino: number): void {
    const file = this.files.get(ino);
    if (file) file.lastName = unlessDamaged(() => this.deletedFiles.lastName(dirent, this.inodes.get(ino)));
  }

  /**
   * A descriptor was closed. That ends a save only if it is the saver's own: the shell closes a duplicate between
   * emptying a file and filling it, and a child that the saver starts closes the descriptors that it inherited.
   */
  flush(writer: Writer, caller: Caller): void {
    const { pid } = caller;
    const { ino, changedBy, emptied } = writer;
    if (changedBy === undefined) return;
    const file = this.files.get(ino)!;
    if (isOtherProcess(changedBy, pid) || (emptied && (pid === 0 || holdsOpen(pid, ino)))) {
      file.closedAt = wallMicros();
      return;
    }
    file.program ||= programOf(caller);
    try {
      if (!this.coalescedWrites.close(ino, file.program)) {
        this.coalescedWrites.flush();
        this.saves.commit(ino, 'close');
      }
      if (file.lastName && !this.isNamed(ino)) this.saveDeletedOnce(ino, file);
      this.store.flushJournal();
    } catch (error) {
      file.refused = true;
      throw error;
    }
    writer.changedBy = undefined;
    file.synced = false;
    file.contributors.committed();
  }

  /** Call it after each change through a handle. Under the policy `write`, that makes a version. */
  wrote({ ino }: Writer): void {
    if (!this.saves.isByWrite || !this.isNamed(ino)) return;
    const file = this.files.get(ino)!;
    this.saves.saveInterim(ino, file.program);
    file.changedAt = undefined;
    file.contributors.clear();
  }

  /** Makes a version of what each changed file holds now, for a moment that must be complete. */
  saveAll(): void {
    this.coalescedWrites.flush();
    for (const [ino, { program, contributors }] of this.files) {
      if (this.isNamed(ino)) this.saves.saveInterim(ino, program);
      contributors.clear();
    }
  }

  /** Makes a version of what has been closed or synced in each file that is still open. */
  saveCommitted(): void {
    this.coalescedWrites.flush();
    for (const [ino, { program }] of this.files) if (this.isNamed(ino)) this.saves.saveCommitted(ino, program);
  }

  /** A file is about to get a name by rename or link. That is a save, unless someone else is in the middle of one. */
  naming(ino: number, { pid }: Caller): void {
    const changedBy = this.files.get(ino)?.changedBy ?? 0;
    if (this.saves.onlyAppends(ino) || !isOtherProcess(changedBy, pid)) this.saves.commit(ino, 'close');
  }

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

  /** Never throws: nobody hears the answer to a release. A save that fails is kept, and tried again at each tick. */
  release({ ino }: Writer): void {
    const file = this.files.get(ino)!;
    if (--file.writers > 0) return;
    if (this.coalescedWrites.release(ino)) this.files.delete(ino);
    else if (this.saves.editOf(ino) || file.lastName) this.attempt(ino, () => this.save(ino, file));
    // A recovery would make the same version of what is committed.
    else this.attempt(ino, () => this.store.deferJournal(() => this.save(ino, file)));
  }

  /** Call it every TICK_MS. */
  tick(): void {
    this.coalescedWrites.flushIfPossible();
    for (const [ino, file] of this.files) {
      if (file.writers === 0) this.attempt(ino, () => this.save(ino, file));
      else if (performance.now() - (file.changedAt ?? Infinity) >= FORCED_VERSION_MS)
        this.attempt(ino, () => this.saveOpen(ino, file));
    }
  }

  /**
   * For a volume that is closing, and will see no more releases. After trying every file, it throws if a change is lost
   * whose writer was not told. What is committed is not lost: the next opening makes its version.
   */
  finish(): void {
    const failures: unknown[] = [];
    // What a burst has logged is not lost either.
    this.coalescedWrites.flushIfPossible();
    for (const [ino, file] of this.files) {
      const { writers, program, refused } = file;
      try {
        this.coalescedWrites.flush();
        if (!this.isNamed(ino)) this.saveDeleted(ino, file);
        else if (writers === 0) this.saves.save(ino, program);
        else this.saves.saveInterim(ino, program);
      } catch (error) {
        if (this.saves.editOf(ino) && !refused) failures.push(error);
        else this.store.log(`the last save of inode ${ino} could not be finished: ${messageOf(error)}`);
      }
    }
    for (const ino of this.files.keys()) this.saves.drop(ino);
    this.files.clear();
    if (failures.length > 0) throw failures[0];
  }

  private save(ino: number, file: WrittenFile): void {
    this.coalescedWrites.flush();
    const { program, closedAt } = file;
    const isClosed = file.writers === 0 && closedAt !== undefined && this.saves.editOf(ino);
    if (this.isNamed(ino)) this.saves.save(ino, program, isClosed ? this.saves.stamp(closedAt) : undefined);
    else this.saveDeleted(ino, file);
    file.changedAt = undefined;
    file.contributors.clear();
    if (file.writers === 0) this.files.delete(ino);
  }

  /** What an fsync left is likelier to make sense than what the file holds at this instant. */
  private saveOpen(ino: number, file: WrittenFile): void {
    this.coalescedWrites.flush();
    if (!this.isNamed(ino)) return this.saveDeletedOnce(ino, file);
    const atSync = file.synced && this.inodes.get(ino).unversioned;
    if (atSync) this.saves.saveCommitted(ino, file.program);
    else this.saves.saveInterim(ino, file.program);
    if (!atSync || !this.saves.editOf(ino)) file.contributors.clear();
    file.changedAt = atSync && this.saves.editOf(ino) ? performance.now() - SYNCED_VERSION_MS : undefined;
  }

  /** A log that goes on for months after its deletion must not fill the history of its name. */
  private saveDeletedOnce(ino: number, file: WrittenFile): void {
    if (file.savedSinceDeletion) return;
    const before = file.lastName?.version;
    this.saveDeleted(ino, file);
    file.savedSinceDeletion = file.lastName?.version !== before;
  }

  private saveDeleted(ino: number, file: WrittenFile): void {
    if (file.lastName && file.changedAt !== undefined && this.inodes.find(ino))
      this.deletedFiles.save(ino, file.lastName, file.program);
    file.changedAt = undefined;
  }

  /** Makes a version of what contributors other than `own` have written. Returns whether there was any such thing. */
  private preserveOthers(ino: number, own: readonly Contributor[]): boolean {
    const file = this.files.get(ino);
    const where = file?.contributors.othersThan(own);
    if (!file || !where || !this.isNamed(ino)) return false;
    this.coalescedWrites.flush();
    this.saves.preserve(ino, file.program, where === 'draft');
    file.contributors.clear();
    return true;
  }

  /** The kernel names no caller when it writes a mapping's pages back, so those count as the handle's last known user. */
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
