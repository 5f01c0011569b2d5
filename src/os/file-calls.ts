/** The file calls that Node lacks. Unless asked to, none follows a symbolic link at the end of its path. */
import { closeSync, openSync } from 'node:fs';
import { codeOf } from '../errors.js';
import type { Timestamp } from './clock.js';
import { declare, declareAsync } from './libc.js';

export interface ExtendedAttribute {
  readonly name: Buffer;
  readonly value: Buffer;
}

const AT_FDCWD = -100;
const AT_SYMLINK_NOFOLLOW = 0x100;
const RENAME_NOREPLACE = 1;
const [LOCK_EX, LOCK_NB] = [2, 4];
const POSIX_FADV_DONTNEED = 4;
const UTIME_OMIT = (1n << 30n) - 2n;
const WHENCE = { data: 3, hole: 4 };
const NUL = Buffer.alloc(1);

/** Linux limits both a list of names and a value to this size. */
const scratch = Buffer.alloc(64 * 1024);

const flock = declare('int flock(int, int)');
const lseek = declare('int64_t lseek(int, int64_t, int)');
const syncfs = declare('int syncfs(int)');
const fadvise = declare('int posix_fadvise(int, int64_t, int64_t, int)');
const mknod = declare('int mknod(const void *, uint32_t, uint64_t)');
const utimensat = declare('int utimensat(int, const void *, const void *, int)');
const renameat2 = declare('int renameat2(int, const void *, int, const void *, uint32_t)');
const renameat2Async = declareAsync('int renameat2(int, const char *, int, const char *, uint32_t)');
const llistxattr = declare('long llistxattr(const void *, void *, size_t)');
const lgetxattr = declare('long lgetxattr(const void *, const void *, void *, size_t)');
const lsetxattr = declare('int lsetxattr(const void *, const void *, const void *, size_t, int)');
const lremovexattr = declare('int lremovexattr(const void *, const void *)');

function terminated(bytes: Buffer): Buffer {
  return Buffer.concat([bytes, NUL]);
}

/** The result of `work`, or undefined if it fails with one of `codes`. */
export function unless<T>(codes: readonly string[], work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (codes.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** The offset at which the next data or hole begins, if there is one. On a file system that cannot tell, everything is data. */
export function seek(fd: number, offset: number, find: 'data' | 'hole'): number | undefined {
  try {
    return lseek(fd, offset, WHENCE[find]);
  } catch (error) {
    if (codeOf(error) !== 'ENXIO' && codeOf(error) !== 'EINVAL') throw error;
    return codeOf(error) === 'EINVAL' && find === 'data' ? offset : undefined;
  }
}

export function syncFileSystemOf(fd: number): void {
  unless(['ENOSYS', 'EINVAL'], () => syncfs(fd));
}

/** Has the kernel forget a file's clean pages, so that the next read comes from the disk. A missing file has none. */
export function dropFromPageCache(path: string): void {
  const fd = unless(['ENOENT'], () => openSync(path, 'r'));
  if (fd === undefined) return;
  try {
    unless(['ENOSYS'], () => fadvise(fd, 0, 0, POSIX_FADV_DONTNEED));
  } finally {
    closeSync(fd);
  }
}

/** Returns false if another open file holds the lock. A file system that has no locks grants every one. */
export function lockIfFree(fd: number): boolean {
  const lock = (): true => (unless(['ENOLCK', 'ENOSYS', 'ENOTSUP'], () => flock(fd, LOCK_EX | LOCK_NB)), true);
  return unless(['EAGAIN'], lock) ?? false;
}

export function makeSpecial(path: Buffer, mode: number, rdev: number): void {
  mknod(terminated(path), mode, rdev);
}

export function setMtime(path: Buffer, { sec, nsec }: Timestamp, { follow = false } = {}): void {
  const times = BigInt64Array.of(0n, UTIME_OMIT, BigInt(sec), BigInt(nsec));
  utimensat(AT_FDCWD, terminated(path), times, follow ? 0 : AT_SYMLINK_NOFOLLOW);
}

/** Renames, but throws EEXIST if `to` exists. Returns false, with nothing done, where that is not supported. */
export function renameIfFree(from: Buffer, to: Buffer): boolean {
  const rename = (): number => renameat2(AT_FDCWD, terminated(from), AT_FDCWD, terminated(to), RENAME_NOREPLACE);
  return unless(['EINVAL', 'ENOSYS'], rename) !== undefined;
}

/** Renames on the thread pool. Rejects with EEXIST if `to` exists, and with EINVAL or ENOSYS where that is not supported. */
export async function renameIfFreeAsync(from: string, to: string): Promise<void> {
  await renameat2Async(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE);
}

/** A file's extended attributes, sorted by name. */
export function readXattrs(path: Buffer): ExtendedAttribute[] {
  const file = terminated(path);
  const length = unless(['ENOTSUP'], () => llistxattr(file, scratch, scratch.length)) ?? 0;
  const names = scratch.toString('latin1', 0, length).split('\0').slice(0, -1).sort();
  return names.flatMap((text) => {
    const name = Buffer.from(text, 'latin1');
    const size = unless(['ENODATA'], () => lgetxattr(file, terminated(name), scratch, scratch.length));
    return size === undefined ? [] : [{ name, value: Buffer.from(scratch.subarray(0, size)) }];
  });
}

export function setXattr(path: Buffer, { name, value }: ExtendedAttribute): void {
  lsetxattr(terminated(path), terminated(name), terminated(value), value.length, 0);
}

export function removeXattr(path: Buffer, name: Buffer): void {
  lremovexattr(terminated(path), terminated(name));
}
