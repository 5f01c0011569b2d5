/** The reasons to refuse a mount over a folder that holds files. Nothing here changes anything. */
import { statfsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { YoreError } from '../errors.js';
import { missingFolders } from '../os/folders.js';
import { textOf } from '../volume/paths.js';
import type { Obstacle, Scan } from './scan.js';

const MIB = 1024 * 1024;
/** The most space that a store keeps free for its own needs. */
const RESERVE_BYTES = 64 * MIB;

const ADVICE: Record<Obstacle['kind'], string> = {
  unreadable: 'Make it readable, or move it away.',
  mounted: 'Unmount that first.',
  reserved: 'Rename it, or give history another name with --versions-name.',
};

/** The free and total space that a store would have, before it has been made. */
export function spaceFor(store: string): { free: number; total: number } {
  const outermost = missingFolders(store).at(-1);
  const { bavail, blocks, bsize } = statfsSync(outermost ? dirname(outermost) : store);
  const total = blocks * bsize;
  return { free: Math.max(0, bavail * bsize - Math.min(RESERVE_BYTES, total / 8)), total };
}

/** Throws if the scan met an obstacle, or if the new files do not fit. */
export function checkScan(path: string, found: Scan, space: { free: number; total: number }): void {
  const [first, ...others] = found.obstacles;
  if (first) {
    const more = others.length > 0 ? ` (and ${others.length} more)` : '';
    const problem = `Cannot take in ${join(path, textOf(first.path))}: ${first.reason}${more}.`;
    throw new YoreError('MOUNT_FAILED', `${problem}\nNothing was changed. ${ADVICE[first.kind]}`);
  }
  if (space.total > 0 && found.newBytes > space.free) {
    const sizes = `${Math.ceil(found.newBytes / MIB)} MiB, and the store's disk has ${Math.floor(space.free / MIB)} MiB`;
    const advice = 'Nothing was changed. Make room, or choose another disk with --store.';
    throw new YoreError('ENOSPC', `Taking in ${path} needs ${sizes} to spare.\n${advice}`);
  }
}

/** The error for a folder that holds files, but is not the one that the store was imported from. */
export function notTheOrigin(path: string, origin: string | undefined): YoreError {
  const problem = origin
    ? `${path} is not the folder that this store was imported from${origin === path ? ', but one in its place' : `, ${origin}`}.`
    : `${path} is not empty, and a mount would hide its files.`;
  const advice = 'Mount an empty folder, choose another --store, or merge these files into the store with --adopt.';
  return new YoreError('ENOTEMPTY', `${problem}\n${advice}`);
}
