import type { Invalidation } from '../../volume/file-system.js';

/**
 * The inodes that were changed without the kernel, as by a restore, and whose invalidation has not reached it yet. A
 * write meanwhile could go to a file that has lost its name, or be appended at its old length. So opening such an
 * inode for writing fails with ESTALE, which makes the kernel look the name up again.
 */
export class StaleInodes {
  private readonly inodes = new Map<number, readonly Invalidation[]>();

  has(ino: number): boolean {
    return this.inodes.has(ino);
  }

  /** Call it when the kernel has been given an inode's name and attributes afresh. */
  refreshed(ino: number): void {
    this.inodes.delete(ino);
  }

  /** Counts the inodes of `changes` as stale until `invalidated` resolves. */
  async markUntil(invalidated: Promise<void>, changes: readonly Invalidation[]): Promise<void> {
    for (const { ino, name } of changes) if (name === undefined) this.inodes.set(ino, changes);
    await invalidated;
    for (const { ino } of changes) if (this.inodes.get(ino) === changes) this.inodes.delete(ino);
  }
}
