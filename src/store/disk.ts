import fs from 'node:fs';
import { promisify } from 'node:util';

const fdatasync = promisify(fs.fdatasync);

/** Every change that the store makes to its disk passes through here, so that a test can make any one fail. */
export interface Disk {
  /** Makes an empty file, private to its owner, and opens it for reading and writing. */
  create(path: string): number;
  /** Opens a file that exists, for writing in place. */
  open(path: string): number;
  /** Writes all of `bytes`. After a failure, any part of them may have been written. */
  write(fd: number, bytes: Uint8Array, position: number): void;
  truncate(fd: number, length: number): void;
  rename(from: string, to: string): void;
  /** Removes a file, if it is there. */
  remove(path: string): Promise<void>;
  syncData(fd: number): Promise<void>;
  /** Syncs a file or a folder. */
  syncPath(path: string): Promise<void>;
  /** Runs one synced LevelDB batch. */
  writeBatch(write: () => Promise<void>): Promise<void>;
  space(path: string): { free: number; total: number };
}

export const realDisk: Disk = {
  create: (path) => fs.openSync(path, 'w+', 0o600),
  open: (path) => fs.openSync(path, 'r+'),
  write(fd, bytes, position) {
    for (let done = 0; done < bytes.length;) {
      done += fs.writeSync(fd, bytes, done, bytes.length - done, position + done);
    }
  },
  truncate: (fd, length) => fs.ftruncateSync(fd, length),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.promises.rm(path, { force: true }),
  syncData: (fd) => fdatasync(fd),
  async syncPath(path) {
    const file = await fs.promises.open(path, 'r');
    try {
      await file.sync();
    } finally {
      await file.close();
    }
  },
  writeBatch: (write) => write(),
  space(path) {
    const { bsize, bavail, blocks } = fs.statfsSync(path);
    return { free: bavail * bsize, total: blocks * bsize };
  },
};

/** Gives a name new bytes, all or none, by way of `NAME.new`. The name is durable once the caller has synced its folder. */
export async function replaceFile(disk: Disk, path: string, bytes: Uint8Array): Promise<void> {
  const temporary = `${path}.new`;
  const fd = disk.create(temporary);
  try {
    disk.write(fd, bytes, 0);
    await disk.syncData(fd);
    disk.rename(temporary, path);
  } catch (error) {
    await disk.remove(temporary).catch(() => undefined);
    throw error;
  } finally {
    fs.closeSync(fd);
  }
}
