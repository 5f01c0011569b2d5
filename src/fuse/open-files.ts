import { constants } from 'node:fs';
import type { Log } from '../errors.js';
import type { FileSystem } from '../volume/file-system.js';
import { errnoFor } from './errno.js';

export function isForWriting(flags: number): boolean {
  return (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;
}

export interface OpenFile {
  readonly ino: number;
  readonly writable: boolean;
}

/** The handles a driver has given out. The kernel drops its queue when a connection ends, last releases included. */
export class OpenFiles {
  private readonly files = new Map<number, OpenFile>();

  constructor(private readonly fs: FileSystem) {}

  add(handle: number, ino: number, flags: number): void {
    this.files.set(handle, { ino, writable: isForWriting(flags) });
  }

  get(handle: number): OpenFile | undefined {
    return this.files.get(handle);
  }

  some(matches: (file: OpenFile) => boolean): boolean {
    return [...this.files.values()].some(matches);
  }

  release(handle: number): void {
    if (this.files.delete(handle)) this.fs.release(handle);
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
