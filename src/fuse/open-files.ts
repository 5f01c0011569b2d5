import { constants } from 'node:fs';
import type { Log } from '../errors.js';
import type { FileSystem, Invalidation } from '../volume/file-system.js';
import { opensForWriting } from '../volume/modes.js';
import { errnoFor } from './errno.js';

const APPEND_ONLY = constants.O_WRONLY | constants.O_APPEND;

export interface OpenFile {
  readonly ino: number;
  readonly writable: boolean;
  /** Whether it was opened to append and not to read, so that no mapping writes through it. */
  readonly onlyAppends: boolean;
  /** Whether it was opened with O_DSYNC, or with O_SYNC, which includes that bit. */
  readonly isSynchronous: boolean;
}

/**
 * The handles that a driver has given out. When a connection ends the kernel drops its queued requests, RELEASEs
 * included, so the driver must release the remaining handles itself.
 */
export class OpenFiles {
  private readonly files = new Map<number, OpenFile>();
  private readonly counts = new Map<number, number>();
  /** The open inodes whose length the kernel may have wrong. */
  private readonly resized = new Set<number>();

  constructor(private readonly fs: FileSystem) {}

  add(handle: number, ino: number, flags: number): void {
    this.files.set(handle, {
      ino,
      writable: opensForWriting(flags),
      onlyAppends: (flags & APPEND_ONLY) === APPEND_ONLY,
      isSynchronous: (flags & constants.O_DSYNC) !== 0,
    });
    this.counts.set(ino, (this.counts.get(ino) ?? 0) + 1);
  }

  isOpen(ino: number): boolean {
    return this.counts.has(ino);
  }

  count(ino: number): number {
    return this.counts.get(ino) ?? 0;
  }

  get(handle: number): OpenFile | undefined {
    return this.files.get(handle);
  }

  some(matches: (file: OpenFile) => boolean): boolean {
    return [...this.files.values()].some(matches);
  }

  /**
   * Call it after ftruncate, fallocate or copy_file_range, which the kernel never follows with an fsync. Returns the
   * sync that the answer must wait for, if the handle is synchronous.
   */
  syncIfSynchronous(handle: number): Promise<void> | undefined {
    const file = this.files.get(handle);
    return file?.isSynchronous ? this.fs.sync(file.ino) : undefined;
  }

  /** Call it for changes that did not come through the kernel. */
  changed(changes: readonly Invalidation[]): void {
    for (const { ino, name } of changes) if (name === undefined && this.isOpen(ino)) this.resized.add(ino);
  }

  /** The true offset of an append. The kernel sends the file length that it last saw, even after an invalidation. */
  appendOffset(ino: number, offset: number): number {
    if (!this.resized.has(ino)) return offset;
    const { size } = this.fs.getattr(ino);
    if (size === offset) this.resized.delete(ino);
    return size;
  }

  release(handle: number): void {
    const file = this.files.get(handle);
    if (!file) return;
    const left = (this.counts.get(file.ino) ?? 1) - 1;
    if (left > 0) this.counts.set(file.ino, left);
    else {
      this.counts.delete(file.ino);
      this.resized.delete(file.ino);
    }
    this.files.delete(handle);
    this.fs.release(handle);
  }

  async releaseAll(log: Log): Promise<void> {
    for (const handle of this.files.keys()) {
      while (this.fs.stall) await this.fs.stall;
      try {
        this.release(handle);
      } catch (error) {
        errnoFor(error, 'release', log);
      }
    }
  }
}
