/** Finds what keeps a mount busy, from /proc alone: looking at the files themselves would go through the mount. */
import { readdirSync, readFileSync } from 'node:fs';
import { allMounts } from './mount-table.js';
import { bytesOf, isWithin, linkTarget } from '../arguments/paths.js';
import { printable } from '../output/output.js';

/**
 * Phrases such as `vim (pid 4242)`. Other users' processes are visible only to root. The daemon is left out: what it
 * holds is the folder beneath the mount, which has the same path.
 */
export function mountUsers(mountPoint: string, daemonPid: number | undefined): string[] {
  const folder = bytesOf(mountPoint);
  const processes = readdirSync('/proc')
    .filter((pid) => /^\d+$/.test(pid) && Number(pid) !== daemonPid)
    .filter((pid) => pathsHeldBy(pid).some((path) => isWithin(path, folder)))
    .map((pid) => `${printable(read(`/proc/${pid}/comm`).trimEnd())} (pid ${pid})`);
  const nested = allMounts()
    .filter((mount) => mount.mountPoint !== mountPoint && isWithin(mount.mountPoint, mountPoint))
    .map((mount) => `the mount at ${mount.mountPoint}`);
  return [...processes, ...nested];
}

function pathsHeldBy(pid: string): string[] {
  const links = ['cwd', 'root', 'exe', ...list(`/proc/${pid}/fd`).map((fd) => `fd/${fd}`)];
  const mapped = read(`/proc/${pid}/maps`).match(/\/.*/g) ?? [];
  return [...links.flatMap((link) => linkTarget(`/proc/${pid}/${link}`) ?? []), ...mapped];
}

// A process may end, or refuse us, at any point.

function list(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

function read(file: string): string {
  try {
    return readFileSync(file, 'latin1');
  } catch {
    return '';
  }
}
