import fs, { type BigIntStats } from 'node:fs';
import { open } from 'node:fs/promises';
import { descriptorPath, mountIdOf } from '../os/own-process.js';
import { YoreError } from '../errors.js';
import type { Name, Timestamp } from '../volume/file-system.js';
import type { Ownership } from '../volume/modes.js';
import { namesIn } from '../volume/paths.js';
import { renameIfFree, syncFileSystemOf } from '../os/file-calls.js';

const { O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_RDONLY } = fs.constants;
const O_PATH = 0o10000000;
const NANOS = 1_000_000_000n;

/** What lstat says of a plain file. */
export interface Status extends Ownership {
  /** In decimal, since it may take all 64 bits. */
  readonly inode: string;
  readonly size: number;
  readonly mtime: Timestamp;
  readonly ctime: Timestamp;
}

export interface FullStatus extends Status {
  readonly nlink: number;
  readonly rdev: number;
  /** Zero where the file system keeps none. */
  readonly birth: Timestamp;
  /** The size without the holes. */
  readonly filled: number;
}

function timestampOf(nanos: bigint): Timestamp {
  const nsec = ((nanos % NANOS) + NANOS) % NANOS;
  return { sec: Number((nanos - nsec) / NANOS), nsec: Number(nsec) };
}

export function statusOf(stats: BigIntStats): FullStatus {
  return {
    inode: String(stats.ino),
    mode: Number(stats.mode),
    uid: Number(stats.uid),
    gid: Number(stats.gid),
    size: Number(stats.size),
    mtime: timestampOf(stats.mtimeNs),
    ctime: timestampOf(stats.ctimeNs),
    nlink: Number(stats.nlink),
    rdev: Number(stats.rdev),
    birth: timestampOf(stats.birthtimeNs),
    filled: Math.min(Number(stats.size), Number(stats.blocks) * 512),
  };
}

export function sameTime(a: Timestamp, b: Timestamp): boolean {
  return a.sec === b.sec && a.nsec === b.nsec;
}

/** Whether two statuses show the same unchanged file, leaving aside the ctime, which a link or a rename changes. */
export function looksAlike(a: Status, b: Status): boolean {
  return a.inode === b.inode && a.size === b.size && a.mode === b.mode && sameTime(a.mtime, b.mtime);
}

/** Whether two statuses show the same file, changed or not. Inode numbers are reused, so the birth time counts too. */
export function isSameFile(earlier: Status, status: FullStatus): boolean {
  if (looksAlike(earlier, status)) return true;
  const { sec, nsec } = status.birth;
  const wasBorn = sec > 0 && (sec - earlier.ctime.sec || nsec - earlier.ctime.nsec) <= 0;
  return earlier.inode === status.inode && wasBorn;
}

/** Whether two statuses show the same file, with no change of any kind between them. */
export function isUntouched(a: Status, b: Status): boolean {
  return looksAlike(a, b) && sameTime(a.ctime, b.ctime);
}

/** The folder and the last name of a path. For the top, both are ''. */
export function splitPath(path: Name): [Name, Name] {
  const slash = path.lastIndexOf('/');
  return [path.slice(0, Math.max(0, slash)), path.slice(slash + 1)];
}

/**
 * An open folder of an ordinary file system. Names are reached through its descriptor, so no path is too long, no
 * symbolic link is followed, and what is later mounted over the folder is never entered.
 */
export class Folder {
  private readonly mountId: string | undefined;

  private constructor(private readonly fd: number) {
    this.mountId = mountIdOf(fd);
  }

  static open(path: string | Buffer): Folder {
    const fd = fs.openSync(path, O_PATH | O_DIRECTORY | O_NOFOLLOW);
    try {
      return new Folder(fd);
    } catch (error) {
      fs.closeSync(fd);
      throw error;
    }
  }

  /**
   * Opens a folder in this one, which the caller must close. Fails with EXDEV if another file system is mounted there.
   */
  openChild(name: Name): Folder {
    const child = Folder.open(this.at(name));
    if (child.mountId === this.mountId) return child;
    child.close();
    throw new YoreError('EXDEV');
  }

  /** Tells this folder from one that has taken its place. Device numbers would not do: they change between boots. */
  get identity(): string {
    const { ino, birthtimeNs } = fs.fstatSync(this.fd, { bigint: true });
    return `${ino}:${birthtimeNs}`;
  }

  /** A path to a name in the folder, valid until the folder is closed. `.` is the folder itself. */
  at(name: Name): Buffer {
    return Buffer.from(`${descriptorPath(this.fd)}/${name}`, 'latin1');
  }

  names(): Name[] {
    return fs.readdirSync(this.at('.'), 'latin1').sort();
  }

  own(): FullStatus {
    return statusOf(fs.fstatSync(this.fd, { bigint: true }));
  }

  status(name: Name): FullStatus | undefined {
    const stats = fs.lstatSync(this.at(name), { bigint: true, throwIfNoEntry: false });
    return stats && statusOf(stats);
  }

  /** Opens a file for reading. This does not block if the file has been swapped for a pipe. */
  read(name: Name): number {
    return fs.openSync(this.at(name), O_RDONLY | O_NOFOLLOW | O_NONBLOCK);
  }

  chmod(name: Name, mode: number): void {
    const fd = name === '.' ? this.fd : fs.openSync(this.at(name), O_PATH | O_NOFOLLOW);
    try {
      fs.chmodSync(descriptorPath(fd), mode);
    } finally {
      if (fd !== this.fd) fs.closeSync(fd);
    }
  }

  /** Renames, but fails with EEXIST if the new name is taken. */
  move(name: Name, to: Folder, newName: Name): void {
    if (renameIfFree(this.at(name), to.at(newName))) return;
    if (to.status(newName)) throw new YoreError('EEXIST');
    fs.renameSync(this.at(name), to.at(newName));
  }

  async sync(): Promise<void> {
    const handle = await open(this.at('.'), O_RDONLY | O_DIRECTORY);
    await handle.sync().finally(() => handle.close());
  }

  /** Syncs any number of files at once, including symbolic links and others that cannot be opened for fsync. */
  syncFileSystem(): void {
    const fd = fs.openSync(this.at('.'), O_RDONLY | O_DIRECTORY);
    try {
      syncFileSystemOf(fd);
    } finally {
      fs.closeSync(fd);
    }
  }

  /** Runs `work` in a folder at or below this one. Fails with EXDEV on meeting another mount. */
  async within<T>(path: Name, work: (folder: Folder) => T | Promise<T>): Promise<T> {
    let inner: Folder | undefined;
    try {
      for (const name of namesIn(path)) {
        const outer = inner;
        inner = (outer ?? this).openChild(name);
        outer?.close();
      }
      return await work(inner ?? this);
    } finally {
      inner?.close();
    }
  }

  close(): void {
    fs.closeSync(this.fd);
  }
}
