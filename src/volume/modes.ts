/** The bits of a file's mode, and tests of them. */
import { constants } from 'node:fs';

export const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK } = constants;
export const S_ISUID = 0o4000;
export const S_ISGID = 0o2000;
export const S_IXGRP = 0o010;
export const READ_BY_ALL = 0o444;
/** Everything but the type. */
export const PERMISSIONS = 0o7777;

export interface Ownership {
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
}

export function isFile({ mode }: Pick<Ownership, 'mode'>): boolean {
  return (mode & S_IFMT) === S_IFREG;
}

export function isFolder({ mode }: Pick<Ownership, 'mode'>): boolean {
  return (mode & S_IFMT) === S_IFDIR;
}

export function isSymlink({ mode }: Pick<Ownership, 'mode'>): boolean {
  return (mode & S_IFMT) === S_IFLNK;
}

export function sameOwnership(a: Ownership, b: Ownership): boolean {
  return a.mode === b.mode && a.uid === b.uid && a.gid === b.gid;
}

/** `flags` are those of open(2). */
export function opensForWriting(flags: number): boolean {
  return (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;
}

/** What `st_blocks` reports for this many bytes that are not holes. */
export function blocksOf(bytes: number): number {
  return Math.ceil(bytes / 4096) * 8;
}
