/**
 * A collection writes before it deletes, so it could not free a disk that is quite full. Once a disk is nearly full, a
 * file of filler keeps some room back for that.
 */
import { randomBytes } from 'node:crypto';
import { lstat, open, readdir, statfs, unlink } from 'node:fs/promises';
import { constants } from 'node:fs';
import { join } from 'node:path';
import { YoreError } from '../../errors.js';
import { unless } from './folder-files.js';
import type { Heartbeat } from './folder-queue.js';

const RESERVE = '.yore-reserve';
const MIB = 1024 * 1024;
/** With more than this free, a disk gets no reserve. */
const NEARLY_FULL_BYTES = 1024 * MIB;
/** The reserve is 1 MiB and a share of the remote, up to `MOST_BYTES` and to a share of the disk. */
const [SHARE_OF_REMOTE, SHARE_OF_DISK, MOST_BYTES] = [1 / 4, 1 / 16, 256 * MIB];

const sizeOf = async (path: string): Promise<number> => (await unless(['ENOENT'], lstat(path)))?.size ?? 0;

async function wantedBytes(top: string, most: number, heartbeat: Heartbeat): Promise<number> {
  let wanted = MIB;
  for (const folder of ['packs', 'log']) {
    for (const name of (await unless(['ENOENT'], readdir(join(top, folder)))) ?? []) {
      if (wanted >= most) return most;
      heartbeat();
      wanted += SHARE_OF_REMOTE * (await sizeOf(join(top, folder, name)));
    }
  }
  return Math.min(most, Math.floor(wanted));
}

/** Grows the reserve if `adding` more bytes leave the disk nearly full. Throws ENOSPC if there is no room for it. */
export async function keepReserve(top: string, adding: number, heartbeat: Heartbeat): Promise<void> {
  const disk = await unless(['ENOSYS', 'ENOTSUP'], statfs(top));
  // Some network file systems give no sizes.
  if (!disk?.blocks || disk.bavail * disk.bsize - adding > NEARLY_FULL_BYTES) return;
  const path = join(top, RESERVE);
  const most = Math.min(MOST_BYTES, Math.floor(SHARE_OF_DISK * disk.blocks * disk.bsize));
  const kept = await sizeOf(path);
  const lacking = kept >= most ? 0 : (await wantedBytes(top, most, heartbeat)) - kept;
  if (lacking <= 0) return;
  if (lacking > disk.bavail * disk.bsize) throw new YoreError('ENOSPC');
  const { O_WRONLY, O_CREAT, O_APPEND, O_NOFOLLOW, O_NONBLOCK } = constants;
  // Another user's reserve may not be ours to grow, and serves us as it is.
  const file = await unless(['EACCES'], open(path, O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_NONBLOCK));
  try {
    // Random bytes, since a file system may compress.
    for (let left = lacking; file && left > 0; heartbeat())
      left -= (await file.write(randomBytes(Math.min(MIB, left)))).bytesWritten;
  } finally {
    await file?.close();
  }
}

export async function releaseReserve(top: string): Promise<void> {
  await unless(['ENOENT'], unlink(join(top, RESERVE)));
}
