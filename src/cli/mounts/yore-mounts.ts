/** Finds yore's mounts in the kernel's table. Each has its store's path as its source, so yore keeps no list of its own. */
import { statfs } from 'node:fs/promises';
import { codeOf } from '../../errors.js';
import { allMounts, type MountEntry } from '../../os/mount-table.js';
import { isWithin } from '../arguments/paths.js';

const YORE_TYPE = 'fuse.yore';

export function yoreMounts(): MountEntry[] {
  return allMounts().filter(({ type }) => type === YORE_TYPE);
}

/** The yore mount that a real path lies in, unless another file system is mounted in between. */
export function yoreMountHolding(path: string, mounts = allMounts()): MountEntry | undefined {
  const innermost = mounts
    .filter(({ mountPoint }) => isWithin(path, mountPoint))
    .sort((a, b) => a.mountPoint.length - b.mountPoint.length)
    .at(-1);
  return innermost?.type === YORE_TYPE ? innermost : undefined;
}

/** Whether a mount has lost its daemon. The kernel never caches statfs, and fails it when a dying daemon is gone. */
export async function isStale(mountPoint: string): Promise<boolean> {
  try {
    await statfs(mountPoint);
    return false;
  } catch (error) {
    return codeOf(error) === 'ENOTCONN' || codeOf(error) === 'ECONNABORTED';
  }
}
