/** What the kernel says is mounted. A yore mount has its store's path as its source, so there is no list to keep. */
import { readFileSync } from 'node:fs';
import { statfs } from 'node:fs/promises';
import { codeOf } from '../../errors.js';
import { isWithin, textOf } from '../arguments/paths.js';

const YORE_TYPE = 'fuse.yore';

export interface MountEntry {
  readonly mountPoint: string;
  /** The folder of the file system that shows at the mount point: `/`, except for a bind mount. */
  readonly root: string;
  readonly type: string;
  readonly source: string;
}

/** Parses the format of /proc/PID/mountinfo, read as latin1. */
export function parseMountTable(table: string): MountEntry[] {
  const unescape = (field = ''): string =>
    textOf(field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8))));
  return table
    .split('\n')
    .filter((line) => line !== '')
    .map((line) => {
      const fields = line.split(' ');
      const [type, source] = fields.slice(fields.indexOf('-', 6) + 1);
      const [root, mountPoint] = fields.slice(3);
      return { mountPoint: unescape(mountPoint), root: unescape(root), type: unescape(type), source: unescape(source) };
    });
}

export function allMounts(): MountEntry[] {
  return parseMountTable(readFileSync('/proc/self/mountinfo', 'latin1'));
}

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
