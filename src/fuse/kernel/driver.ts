/** The `kernel` driver: speaks the protocol of linux/fuse.h on /dev/fuse. */
import { stat, writeFile } from 'node:fs/promises';
import { messageOf, YoreError } from '../../errors.js';
import type { FileSystem } from '../../volume/file-system.js';
import { detach } from '../mount-point.js';
import { deviceAt } from '../../os/mount-table.js';
import type { Mount, MountOptions } from '../driver.js';
import { checkPrerequisites } from '../prerequisites.js';
import { attach } from './attach.js';
import { MAX_TRANSFER_BYTES } from './protocol.js';
import { Server } from './server.js';

/** INIT can only lower readahead from its default of 128 KiB. Root can raise it afterwards; others do without. */
async function raiseReadahead(device: string): Promise<void> {
  await writeFile(`/sys/class/bdi/${device}/read_ahead_kb`, String(MAX_TRANSFER_BYTES >> 10)).catch(() => undefined);
}

export async function mount(fs: FileSystem, options: MountOptions): Promise<Mount> {
  const mountPoint = await checkPrerequisites(options);
  const server = new Server(fs, await attach({ ...options, mountPoint }), mountPoint, options.log, options.trace);
  let device: string | undefined;
  try {
    device = await deviceAt(mountPoint);
    await stat(mountPoint);
  } catch (cause) {
    await server.stop();
    await detach(mountPoint, true);
    throw new YoreError('MOUNT_FAILED', `The mount on ${mountPoint} does not answer: ${messageOf(cause)}`, { cause });
  }
  if (device !== undefined) await raiseReadahead(device);

  let ended = false;
  return {
    ended: server.ended.finally(() => (ended = true)),
    async unmount({ lazy = false } = {}) {
      await server.announcer.pause();
      try {
        // After an outside umount, any mount at that path is somebody else's.
        if (!ended && (await deviceAt(mountPoint)) === device) await detach(mountPoint, lazy);
      } catch (error) {
        if (lazy) await server.stop();
        else server.announcer.resume();
        throw error;
      }
      // A bind mount, or a copy in another namespace, would keep the connection open.
      await server.stop();
    },
  };
}
