import fs from 'node:fs';
import { promisify } from 'node:util';
import { codeOf } from '../errors.js';

const fdatasync = promisify(fs.fdatasync);

/**
 * Every change that yore makes to a store's files passes through here, so that a test can fail any one of them, or take
 * it back as a power cut would. Reads use `node:fs` directly. LevelDB writes its own files, so only its batches show here.
 *
 * No change is durable until it is synced: bytes by a sync of their file, and names by a sync of their folder.
 */
export interface Disk {
  /** Makes an empty file, private to its owner, and opens it for reading and writing. */
  create(path: string): number;
  /** Opens a file that exists, for writing in place. */
  open(path: string): number;
  /** Writes all of `bytes`. After a failure, any part of them may have been written. */
  write(fd: number, bytes: Uint8Array, position: number): void;
  /** Adds to the end of a file, and makes the file, private to its owner, if it is missing. It can fail part way too. */
  append(path: string, bytes: Uint8Array): void;
  truncate(fd: number, length: number): void;
  rename(from: string, to: string): void;
  /** Removes a file, if it is there. */
  remove(path: string): Promise<void>;
  /** Like `remove`, but blocks the thread. */
  removeNow(path: string): void;
  /** Makes one folder, private to its owner. Returns false if the folder is there already. */
  makeFolder(path: string): boolean;
  /** Takes away all access to a folder but its owner's. */
  makePrivate(folder: string): void;
  /** Removes a folder and everything in it, if it is there. */
  removeFolder(path: string): void;
  /** Sets a file's modification time to the present. */
  touch(path: string): Promise<void>;
  syncData(fd: number): Promise<void>;
  /** Syncs a file or a folder. */
  syncPath(path: string): Promise<void>;
  /** Like `syncPath`, but blocks the thread until the disk answers. Not for the path of a request. */
  syncPathNow(path: string): void;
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
  append: (path, bytes) => fs.appendFileSync(path, bytes, { mode: 0o600 }),
  truncate: (fd, length) => fs.ftruncateSync(fd, length),
  rename: (from, to) => fs.renameSync(from, to),
  remove: (path) => fs.promises.rm(path, { force: true }),
  removeNow: (path) => fs.rmSync(path, { force: true }),
  makeFolder(path) {
    try {
      fs.mkdirSync(path, 0o700);
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST' && fs.statSync(path).isDirectory()) return false;
      throw error;
    }
  },
  makePrivate: (folder) => fs.chmodSync(folder, 0o700),
  removeFolder: (path) => fs.rmSync(path, { recursive: true, force: true }),
  touch: (path) => fs.promises.utimes(path, new Date(), new Date()),
  syncData: (fd) => fdatasync(fd),
  async syncPath(path) {
    const file = await fs.promises.open(path, 'r');
    try {
      await file.sync();
    } finally {
      await file.close();
    }
  },
  syncPathNow(path) {
    const fd = fs.openSync(path, 'r');
    try {
      fs.fsyncSync(fd);
    } finally {
      fs.closeSync(fd);
    }
  },
  writeBatch: (write) => write(),
  space(path) {
    const { bsize, bavail, blocks } = fs.statfsSync(path);
    return { free: bavail * bsize, total: blocks * bsize };
  },
};

/** Replaces a file atomically, by way of `NAME.new`. The change is durable once the caller has synced the folder. */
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

/** Like `replaceFile`, but blocks the thread. Without `sync` it does not wait for the disk, and a power cut may tear the file. */
export function replaceFileNow(disk: Disk, path: string, bytes: Uint8Array, { sync }: { sync: boolean }): void {
  const temporary = `${path}.new`;
  const fd = disk.create(temporary);
  try {
    disk.write(fd, bytes, 0);
  } finally {
    fs.closeSync(fd);
  }
  if (sync) disk.syncPathNow(temporary);
  disk.rename(temporary, path);
}
