import { messageOf } from '../errors.js';
import type { Store } from '../store/store.js';
import type { Bursts } from './bursts.js';
import type { Caller } from './file-system.js';
import type { Inodes } from './inodes.js';
import { holdsOpen, isOtherProcess, programOf } from './processes.js';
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
}

/** Decides, from what a file's writers do, when its changes are committed and when they become a version. */
export class Writers {
  private readonly files = new Map<number, WrittenFile>();

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
    private readonly bursts: Bursts,
  ) {}

  open(ino: number): Writer {
    const file = this.files.get(ino) ?? {
      writers: 0,
      changedBy: 0,
      program: '',
      changedAt: undefined,
      synced: false,
      refused: false,
    };
    file.writers++;
    this.files.set(ino, file);
    return { ino, changedBy: undefined, emptied: false };
  }

  isOpen(ino: number): boolean {
    return this.files.has(ino);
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
    file.changedAt ??= performance.now();
  }

  /**
   * A descriptor was closed. That ends a save only if it is the saver's own: the shell closes a duplicate between
   * emptying a file and filling it, and a child that the saver starts closes the descriptors that it inherited.
   */
  flush(writer: Writer, caller: Caller): void {
    const { pid } = caller;
    const { ino, changedBy, emptied } = writer;
    if (changedBy === undefined || isOtherProcess(changedBy, pid)) return;
    if (emptied && (pid === 0 || holdsOpen(pid, ino))) return;
    const file = this.files.get(ino)!;
    file.program ||= programOf(caller);
    try {
      if (!this.bursts.close(ino, file.program)) {
        this.bursts.settle();
        this.saves.commit(ino, 'close');
      }
      this.store.catchUp();
    } catch (error) {
      file.refused = true;
      throw error;
    }
    writer.changedBy = undefined;
    file.synced = false;
  }

  /** Call it after each change through a handle. Under the policy `write`, that makes a version. */
  wrote({ ino }: Writer): void {
    if (!this.saves.isByWrite || !this.isNamed(ino)) return;
    const file = this.files.get(ino)!;
    this.saves.saveInterim(ino, file.program);
    file.changedAt = undefined;
  }

  /** Makes a version of what each changed file holds now, for a moment that must be complete. */
  saveAll(): void {
    this.bursts.settle();
    for (const [ino, { program }] of this.files) if (this.isNamed(ino)) this.saves.saveInterim(ino, program);
  }

  /** Makes a version of what has been closed or synced in each file that is still open. */
  saveCommitted(): void {
    this.bursts.settle();
    for (const [ino, { program }] of this.files) if (this.isNamed(ino)) this.saves.saveCommitted(ino, program);
  }

  /** A file is about to get a name by rename or link. That is a save, unless someone else is in the middle of one. */
  naming(ino: number, { pid }: Caller): void {
    const changedBy = this.files.get(ino)?.changedBy ?? 0;
    if (this.saves.onlyAppends(ino) || !isOtherProcess(changedBy, pid)) this.saves.commit(ino, 'close');
  }

  sync(ino: number): void {
    this.bursts.settle();
    const file = this.files.get(ino);
    if (file?.changedAt !== undefined && performance.now() - file.changedAt >= SYNCED_VERSION_MS)
      return this.save(ino, file);
    this.saves.commit(ino, 'sync');
    if (file) file.synced = true;
  }

  /** Never throws: nobody hears the answer to a release. A save that fails is kept, and tried again at each tick. */
  release({ ino }: Writer): void {
    const file = this.files.get(ino)!;
    if (--file.writers > 0) return;
    if (this.bursts.release(ino)) this.files.delete(ino);
    else if (this.saves.editOf(ino)) this.attempt(ino, () => this.save(ino, file));
    // A recovery would make the same version of what is committed.
    else this.attempt(ino, () => this.store.unhurried(() => this.save(ino, file)));
  }

  /** Call it every TICK_MS. */
  tick(): void {
    this.bursts.settleIfPossible();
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
    this.bursts.settleIfPossible();
    for (const [ino, { writers, program, refused }] of this.files) {
      try {
        this.bursts.settle();
        if (!this.isNamed(ino)) continue;
        if (writers === 0) this.saves.save(ino, program);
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
    this.bursts.settle();
    if (this.isNamed(ino)) this.saves.save(ino, file.program);
    file.changedAt = undefined;
    if (file.writers === 0) this.files.delete(ino);
  }

  /** What an fsync left is likelier to make sense than what the file holds at this instant. */
  private saveOpen(ino: number, file: WrittenFile): void {
    this.bursts.settle();
    const atSync = file.synced && this.inodes.get(ino).unversioned;
    if (atSync) this.saves.saveCommitted(ino, file.program);
    else if (this.isNamed(ino)) this.saves.saveInterim(ino, file.program);
    file.changedAt = atSync && this.saves.editOf(ino) ? performance.now() - SYNCED_VERSION_MS : undefined;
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
