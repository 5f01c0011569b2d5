/**
 * What a driver needs of a volume: POSIX by inode number.
 *
 * Every call but `sync` is synchronous and atomic, and fails by throwing. A `YoreError` whose code is an errno is the
 * answer to give the caller; anything else is a fault, to be logged and answered with EIO. Permission bits are left
 * to the kernel (`default_permissions`), except for the extra rule that guards history.
 */

import type { Timestamp } from '../os/clock.js';
import type { Caller } from '../os/processes.js';

export type { Caller, Timestamp };

/** Bytes held one to a character, as by `buffer.toString('latin1')`. Names are never decoded. */
export type Name = string;

export const ROOT_INODE = 1;
/** What the folder of history is called, unless a mount chooses otherwise. */
export const VERSIONS_NAME = '.versions';

export interface Attributes {
  /** Below 2^53, and never reused for a live file. History has numbers of 2^52 and up. */
  readonly ino: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  readonly rdev: number;
  readonly size: number;
  /** In units of 512 bytes. */
  readonly blocks: number;
  readonly atime: Timestamp;
  readonly mtime: Timestamp;
  readonly ctime: Timestamp;
}

export interface AttributeChanges {
  mode?: number;
  uid?: number;
  gid?: number;
  size?: number;
  atime?: Timestamp | 'now';
  mtime?: Timestamp | 'now';
}

export interface Entry {
  readonly name: Name;
  readonly ino: number;
  /** The S_IFMT bits of the mode. */
  readonly type: number;
}

export interface Space {
  readonly blockSize: number;
  readonly blocks: number;
  readonly freeBlocks: number;
  readonly files: number;
  readonly freeFiles: number;
  readonly maxNameBytes: number;
}

export type RenameMode = 'replace' | 'noreplace' | 'exchange';

/**
 * A change that did not come through the driver, so the kernel must drop its cache: of the entry `name` in folder
 * `ino`, or without `name`, of inode `ino` itself.
 */
export interface Invalidation {
  readonly ino: number;
  readonly name?: Name;
}

/** What an edit did at a name, for programs that watch it. A rename is a removal and a creation. */
export interface TreeEvent extends Entry {
  readonly kind: 'created' | 'removed' | 'content' | 'attributes';
  readonly folder: number;
}

export interface FileSystem {
  /**
   * Back-pressure. While this is set, a driver must await it and check again before its next call. It never rejects.
   */
  readonly stall: Promise<void> | undefined;
  /** Set by the driver. The promise resolves once the kernel has dropped what it cached. */
  onInvalidate: ((changes: Invalidation[]) => Promise<void>) | undefined;
  /** Set by a driver that can tell watchers of edits, which it does once `invalidated` has resolved. */
  onEvents: ((events: TreeEvent[], invalidated: Promise<void> | undefined) => Promise<void>) | undefined;

  /** True while each write(2) makes a version, so that the driver should keep the kernel from splitting one. */
  readonly wantsWholeWrites: boolean;

  /**
   * Whether an inode is under `.versions`. Those change without an invalidation, so their attributes, entries, failed
   * lookups and listings must not be cached.
   */
  isHistory(ino: number): boolean;

  /**
   * `lookup`, and each call that makes a name (`mknod`, `mkdir`, `symlink`, `link`, `create`), takes one reference to
   * the inode it returns. The inode stays usable, even when deleted, until `forget` has given them all back and its
   * handles are released.
   */
  lookup(parent: number, name: Name): Attributes | undefined;
  forget(ino: number, count: number): void;
  /** Takes one more reference to a live or deleted inode, if the driver still has one. */
  retain(ino: number): Attributes | undefined;
  /** The names of a live inode. One that is deleted has none. */
  namesOf(ino: number): { readonly folder: number; readonly name: Name }[];

  getattr(ino: number): Attributes;
  /** `handle` is given for ftruncate. */
  setattr(ino: number, changes: AttributeChanges, caller: Caller, handle?: number): Attributes;
  /** Clears setuid, setgid (if group-executable) and file capabilities, as a write by an unprivileged caller does. */
  dropPrivileges(ino: number): void;
  readlink(ino: number): Name;
  /** A snapshot of a folder, beginning with `.` and `..`. It takes no references. */
  list(ino: number): Entry[];
  statfs(): Space;

  /** `mode` holds the type bits, and has the umask applied already. */
  mknod(parent: number, name: Name, mode: number, rdev: number, caller: Caller): Attributes;
  mkdir(parent: number, name: Name, mode: number, caller: Caller): Attributes;
  symlink(parent: number, name: Name, target: Name, caller: Caller): Attributes;
  link(ino: number, parent: number, name: Name, caller: Caller): Attributes;
  unlink(parent: number, name: Name, caller: Caller): void;
  rmdir(parent: number, name: Name, caller: Caller): void;
  rename(parent: number, name: Name, newParent: number, newName: Name, mode: RenameMode, caller: Caller): void;

  /** Makes a file and opens it. `flags` are those of open(2). */
  create(
    parent: number,
    name: Name,
    mode: number,
    flags: number,
    caller: Caller,
  ): { attributes: Attributes; handle: number };
  /** Returns a handle, a small positive integer. Honours O_TRUNC. */
  open(ino: number, flags: number, caller: Caller): number;
  /** Fills `out`, or as much of it as the file has, and returns the count. */
  read(handle: number, offset: number, out: Buffer): number;
  /** Writes all of `data`, which the caller may reuse afterwards. */
  write(handle: number, offset: number, data: Buffer, caller: Caller): void;
  /** fallocate(2); `mode` holds its FALLOC_FL_* flags. */
  allocate(handle: number, offset: number, length: number, mode: number, caller: Caller): void;
  /** SEEK_DATA and SEEK_HOLE. */
  seek(handle: number, offset: number, find: 'data' | 'hole'): number;
  /** copy_file_range(2). Returns the count copied. */
  copyRange(from: number, fromOffset: number, to: number, toOffset: number, length: number, caller: Caller): number;
  /** At each close(2). On return, what the caller wrote survives the death of this process. */
  flush(handle: number, caller: Caller): void;
  /** When nothing refers to the handle any more. The last writer's release makes the version. */
  release(handle: number): void;
  /**
   * fsync(2) of a file or folder. Once it resolves, everything up to the call survives a power cut. A driver also
   * calls it after each change made with O_SYNC or O_DSYNC, unless the kernel will.
   */
  sync(ino: number): Promise<void>;

  /** Returns undefined for ENODATA. */
  getxattr(ino: number, name: Name): Buffer | undefined;
  listxattr(ino: number): Name[];
  /** `flags` holds XATTR_CREATE or XATTR_REPLACE. `value` is copied. */
  setxattr(ino: number, name: Name, value: Buffer, flags: number, caller?: Caller): void;
  removexattr(ino: number, name: Name, caller?: Caller): void;
}
