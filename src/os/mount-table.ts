/** The kernel's list of mounts. Reading it touches no mount, so it works even where a FUSE daemon is dead or busy. */
import { readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';

const MOUNT_TABLE = '/proc/self/mountinfo';

export interface MountEntry {
  readonly mountPoint: string;
  /** The folder of the file system that shows at the mount point: `/`, except for a bind mount. */
  readonly root: string;
  readonly type: string;
  readonly source: string;
  /** `major:minor`. */
  readonly device: string;
}

/** A field as text. The kernel writes a space, a tab, a newline or a backslash as an octal escape. */
function unescape(field = ''): string {
  const bytes = field.replace(/\\([0-7]{3})/g, (_, octal: string) => String.fromCharCode(parseInt(octal, 8)));
  return Buffer.from(bytes, 'latin1').toString();
}

/** Parses the format of /proc/PID/mountinfo, read as latin1. */
export function parseMountTable(table: string): MountEntry[] {
  return table
    .split('\n')
    .filter((line) => line !== '')
    .map((line) => {
      const fields = line.split(' ');
      const [type, source] = fields.slice(fields.indexOf('-', 6) + 1);
      const [device = '', root, mountPoint] = fields.slice(2);
      return {
        mountPoint: unescape(mountPoint),
        root: unescape(root),
        type: unescape(type),
        source: unescape(source),
        device,
      };
    });
}

export function allMounts(): MountEntry[] {
  return parseMountTable(readFileSync(MOUNT_TABLE, 'latin1'));
}

/** The `major:minor` of the file system that is mounted at a canonical path. */
export async function deviceAt(mountPoint: string): Promise<string | undefined> {
  return findDevice(await readFile(MOUNT_TABLE, 'latin1'), mountPoint);
}

/** Like `deviceAt`, in a given table. Of the mounts stacked on one path, the last listed is on top. */
export function findDevice(table: string, mountPoint: string): string | undefined {
  return parseMountTable(table).findLast((mount) => mount.mountPoint === mountPoint)?.device;
}
