import { writeFile } from 'node:fs/promises';
import { YoreError } from '../errors.js';
import { ERRNO } from './errno.js';
import { errnoName } from '../os/errno.js';
import { fusermount, isRoot } from './fusermount.js';

const MNT_FORCE = 1;
const MNT_DETACH = 2;
const UMOUNT_NOFOLLOW = 8;

/**
 * Unmounts, also when the mount's daemon is dead. Rejects with EBUSY while the mount is in use, unless `lazy`. Does
 * nothing if nothing is mounted there.
 */
export async function detach(mountPoint: string, lazy: boolean): Promise<void> {
  if (isRoot()) return detachAsRoot(mountPoint, lazy ? MNT_DETACH : 0);
  const complaint = await fusermount([lazy ? '-uz' : '-u', '--', mountPoint]);
  if (complaint === undefined || complaint.includes('not found in /etc/mtab')) return;
  throw /resource busy$/i.test(complaint) ? busy(mountPoint) : failure(mountPoint, complaint);
}

/**
 * Detaches lazily and, as far as this user may, makes the kernel end the connection whose descriptor we do not hold.
 */
export async function abortMount(mountPoint: string, device: string): Promise<void> {
  if (isRoot()) return detachAsRoot(mountPoint, MNT_DETACH | MNT_FORCE);
  // The connection's number may be reused as soon as the mount is gone, so the abort comes first.
  await writeFile(`/sys/fs/fuse/connections/${device.split(':')[1]}/abort`, '1').catch(() => undefined);
  await detach(mountPoint, true);
}

async function detachAsRoot(mountPoint: string, flags: number): Promise<void> {
  const libc = await import('../os/fuse-calls.js');
  // Off this thread, because unmounting may wait for answers that this thread has to give.
  const errno = await new Promise<number>((resolve) => {
    libc.umount2.async(mountPoint, flags | UMOUNT_NOFOLLOW, (_, result) => resolve(result === 0 ? 0 : libc.errno()));
  });
  if (errno === 0 || errno === ERRNO.EINVAL) return;
  throw errno === ERRNO.EBUSY ? busy(mountPoint) : failure(mountPoint, errnoName(errno));
}

function busy(mountPoint: string): YoreError {
  return new YoreError('EBUSY', `${mountPoint} is in use. Close its files and leave its folders, then try again.`);
}

function failure(mountPoint: string, reason: string): YoreError {
  return new YoreError('MOUNT_FAILED', `Cannot unmount ${mountPoint}: ${reason}`);
}
