/** What /proc tells about inotify watches. Reading it touches no mount. */
import { readdir, readFile, readlink } from 'node:fs/promises';
import { deviceAt } from './mount-table.js';
import { allProcesses } from './processes.js';

/** The kernel's own device numbers keep the minor number in this many bits. */
const MINOR_BITS = 20;

/** The watched inodes of a mount, or undefined if it is gone. Only the processes that we may inspect count. */
export async function watchedInodes(mountPoint: string): Promise<Set<number> | undefined> {
  const [major, minor] = (await deviceAt(mountPoint))?.split(':').map(Number) ?? [];
  if (major === undefined || minor === undefined) return undefined;
  const watch = new RegExp(` ino:([0-9a-f]+) sdev:${(major * 2 ** MINOR_BITS + minor).toString(16)} `, 'g');
  const watched = new Set<number>();
  for (const pid of allProcesses()) {
    for (const fd of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
      if ((await readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')) !== 'anon_inode:inotify') continue;
      const info = await readFile(`/proc/${pid}/fdinfo/${fd}`, 'latin1').catch(() => '');
      for (const [, ino = ''] of info.matchAll(watch)) watched.add(parseInt(ino, 16));
    }
  }
  return watched;
}
