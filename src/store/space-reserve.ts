import { YoreError } from '../errors.js';
import type { Disk } from './disk.js';

const MAX_RESERVE_BYTES = 64 * 1024 * 1024;
const RECHECK_BYTES = 8 * 1024 * 1024;
const RECHECK_MS = 50;

/**
 * Reserves the disk's last free space for the store's own needs. Writers then get ENOSPC from write(2), while closing a
 * file, deleting and checkpoints still work.
 */
export class SpaceReserve {
  private allowance = 0;
  private checkedAt = 0;

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    private readonly backlogBytes: () => number,
  ) {}

  /** The size of the disk, and how much of it new data may take. */
  space(): { free: number; total: number } {
    const { free, total } = this.disk.space(this.folder);
    const reserve = Math.min(MAX_RESERVE_BYTES, total / 8) + this.backlogBytes();
    return { free: Math.max(0, Math.floor(free - reserve)), total };
  }

  /** Throws ENOSPC unless `bytes` more fit outside the reserve. */
  claim(bytes: number): void {
    const now = performance.now();
    if (bytes > this.allowance || now - this.checkedAt > RECHECK_MS) {
      const { free, total } = this.space();
      // Some file systems do not tell their size. There, the write itself will fail.
      if (total > 0 && bytes > free) {
        this.allowance = 0;
        throw new YoreError('ENOSPC', `the disk of ${this.folder} is full`);
      }
      // Small segments are on the disk twice until their journal is retired.
      this.allowance = Math.min(free / 2, RECHECK_BYTES);
      this.checkedAt = now;
    }
    this.allowance -= bytes;
  }
}
