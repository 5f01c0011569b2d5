/** Finds what keeps a mount busy, from /proc alone: looking at the files themselves would go through the mount. */
import { allProcesses, commandName, pathsHeldBy } from '../../os/processes.js';
import { allMounts } from '../../os/mount-table.js';
import { bytesOf, isWithin } from '../arguments/paths.js';
import { printable } from '../output/output.js';

/**
 * Phrases such as `vim (pid 4242)`. Other users' processes are visible only to root. The daemon is left out: it
 * holds the folder beneath the mount, which has the same path.
 */
export function mountUsers(mountPoint: string, daemonPid: number | undefined): string[] {
  const folder = bytesOf(mountPoint);
  const processes = allProcesses()
    .filter((pid) => pid !== daemonPid && pathsHeldBy(pid).some((path) => isWithin(path, folder)))
    .map((pid) => `${printable(commandName(pid))} (pid ${pid})`);
  const nested = allMounts()
    .filter((mount) => mount.mountPoint !== mountPoint && isWithin(mount.mountPoint, mountPoint))
    .map((mount) => `the mount at ${mount.mountPoint}`);
  return [...processes, ...nested];
}
