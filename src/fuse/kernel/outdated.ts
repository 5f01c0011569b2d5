import type { Invalidation } from '../../volume/file-system.js';

/**
 * The inodes that have changed behind the kernel's back, until it has been told. A write meanwhile could go to a file
 * that has lost its name, or be appended at its old length. ESTALE at the opening makes the kernel look it up again.
 */
export class Outdated {
  private readonly inodes = new Map<number, readonly Invalidation[]>();

  has(ino: number): boolean {
    return this.inodes.has(ino);
  }

  /** Call it when the kernel has been given an inode's name and attributes afresh. */
  refreshed(ino: number): void {
    this.inodes.delete(ino);
  }

  async until(told: Promise<void>, changes: readonly Invalidation[]): Promise<void> {
    for (const { ino, name } of changes) if (name === undefined) this.inodes.set(ino, changes);
    await told;
    for (const { ino } of changes) if (this.inodes.get(ino) === changes) this.inodes.delete(ino);
  }
}
