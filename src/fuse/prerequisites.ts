/** What must hold before either driver can mount, checked first so that each failure can say how to fix it. */
import { access, constants, realpath, stat } from 'node:fs/promises';
import { codeOf, messageOf, YoreError } from '../errors.js';
import { readLimited } from '../os/read-limited.js';
import { isRoot } from './fusermount.js';
import type { MountOptions } from './driver.js';

export const DEVICE = '/dev/fuse';
const CONFIGURATION = '/etc/fuse.conf';
const MAX_CONFIGURATION_BYTES = 1024 * 1024;

export function deviceFailure(cause: unknown): YoreError {
  return new YoreError('MOUNT_FAILED', explainDevice(cause), { cause });
}

function explainDevice(error: unknown): string {
  const inContainer = `A container needs \`--device ${DEVICE} --cap-add SYS_ADMIN\`.`;
  switch (codeOf(error)) {
    case 'ENOENT':
    case 'ENODEV':
    case 'ENXIO':
      return `${DEVICE} is missing. Load FUSE with \`sudo modprobe fuse\`. ${inContainer}`;
    case 'EACCES':
    case 'EPERM':
      return `You may not open ${DEVICE}. Give it its usual mode with \`sudo chmod 666 ${DEVICE}\`. ${inContainer}`;
    default:
      return `Cannot open ${DEVICE}: ${messageOf(error)}`;
  }
}

async function usersMayAllowOthers(): Promise<boolean> {
  try {
    return /^\s*user_allow_other\s*(#.*)?$/m.test(
      (await readLimited(CONFIGURATION, MAX_CONFIGURATION_BYTES)).toString(),
    );
  } catch (error) {
    // fusermount3 can read the file even where we cannot, and then decides.
    return codeOf(error) !== 'ENOENT';
  }
}

async function resolveFolder(path: string): Promise<string> {
  let problem = 'it is not a folder';
  try {
    if ((await stat(path)).isDirectory()) return await realpath(path);
  } catch (error) {
    problem = messageOf(error);
  }
  throw new YoreError('MOUNT_FAILED', `Cannot mount on ${path}: ${problem}`);
}

/** Returns the mount point as the mount table will spell it. */
export async function checkPrerequisites(options: MountOptions): Promise<string> {
  await access(DEVICE, constants.R_OK | constants.W_OK).catch((error: unknown) => {
    throw deviceFailure(error);
  });
  if (options.allowOther && !isRoot() && !(await usersMayAllowOthers())) {
    throw new YoreError(
      'MOUNT_FAILED',
      `Only root may use --allow-other, unless ${CONFIGURATION} has the line user_allow_other. Add it, or drop the flag.`,
    );
  }
  return resolveFolder(options.mountPoint);
}
