import { messageOf } from '../../errors.js';
import type { Store } from '../../store/store.js';
import type { Inodes } from '../records/inodes.js';
import type { Saves } from './saves.js';

/** Counts a driver's lookups and handles, so that an inode with no name lasts until the last of them has gone. */
export class LookupCounts {
  private readonly counts = new Map<number, number>();
  private readonly orphans = new Set<number>();

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly saves: Saves,
  ) {}

  /** Whether the driver knows of an inode. */
  has(ino: number): boolean {
    return this.counts.has(ino);
  }

  take(ino: number): void {
    this.counts.set(ino, (this.counts.get(ino) ?? 0) + 1);
  }

  drop(ino: number, count: number): void {
    const left = (this.counts.get(ino) ?? 0) - count;
    if (left > 0) this.counts.set(ino, left);
    else if (this.counts.delete(ino) && this.orphans.delete(ino)) this.remove(ino);
  }

  /** Call it after an inode loses a name. If none is left, deletes the inode once the driver no longer refers to it. */
  collect(ino: number): void {
    if (this.inodes.get(ino).nlink > 0) return;
    if (this.counts.has(ino)) this.orphans.add(ino);
    else this.remove(ino);
  }

  private remove(ino: number): void {
    try {
      // This need not reach the journal at once, since recovery also deletes inodes that have no name.
      this.store.deferJournal(() => this.saves.remove(ino));
    } catch (error) {
      this.store.log(`deleted inode ${ino} is kept until the next mount: ${messageOf(error)}`);
    }
  }
}
