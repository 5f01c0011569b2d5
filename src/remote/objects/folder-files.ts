/** The file calls of a folder remote. Each makes one system call at a time. */
import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { chmod, link, lstat, mkdir, open, readdir, rename, stat, unlink } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, YoreError } from '../../errors.js';
import type { Heartbeat } from './folder-queue.js';
import { MAX_OBJECT_BYTES } from './names.js';
import type { Condition, Range } from './objects.js';

/** Bytes move in pieces, so that a slow mount can be told from a dead one. */
const PIECE_BYTES = 1024 * 1024;
const TEMPORARY = /^\.yore-[0-9a-f]{24}\.tmp$/;
/** Far longer than any write takes, and than the clocks of two machines differ. */
const LEFTOVER_AGE_MS = 24 * 60 * 60 * 1000;
const NO_HARD_LINKS = ['EPERM', 'ENOTSUP', 'ENOSYS', 'EMLINK'];
const NO_MODES = ['EPERM', 'EACCES', 'ENOTSUP', 'ENOSYS', 'EINVAL'];

/** Undefined if `call` fails with one of `codes`. */
export async function unless<T>(codes: readonly string[], call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (codes.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

export async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    // Some network file systems cannot sync a folder. They change it on the server before they answer.
    await unless(['EINVAL', 'ENOTSUP', 'ENOSYS'], folder.sync());
  } finally {
    await folder.close();
  }
}

/**
 * Whoever may use a remote's own folder may use what is in it, whatever the umask of the process that writes there. An
 * object never changes, so only its owner may write to it.
 */
async function modesIn(top: string): Promise<{ file: number; folder: number }> {
  const { mode } = await stat(top);
  return { file: (mode & 0o044) | 0o600, folder: (mode & 0o3077) | 0o700 };
}

/** Makes a folder in `top`, and returns false if it was there. */
export async function createFolder(top: string, path: string): Promise<boolean> {
  if (await unless(['ENOENT'], lstat(path))) return false;
  const { folder } = await modesIn(top);
  const made = await unless(
    ['EEXIST'],
    mkdir(path, folder).then(() => true),
  );
  if (made) await unless(NO_MODES, chmod(path, folder));
  return made ?? false;
}

async function writeSynced(path: string, bytes: Buffer, mode: number, heartbeat: Heartbeat): Promise<void> {
  const file = await open(path, 'wx', mode);
  try {
    await unless(NO_MODES, file.chmod(mode));
    for (let done = 0; done < bytes.length;) {
      heartbeat();
      done += (await file.write(bytes, done, Math.min(PIECE_BYTES, bytes.length - done))).bytesWritten;
    }
    heartbeat(bytes.length);
    await file.sync();
  } finally {
    await file.close();
  }
}

function temporaryIn(folder: string): string {
  return join(folder, `.yore-${randomBytes(12).toString('hex')}.tmp`);
}

/** Gives `temporary` the name `path`, or fails with EEXIST. Returns false if the file system cannot do that in one step. */
async function moveIfFree(temporary: string, path: string): Promise<boolean> {
  const moved = (): true => true;
  if (await unless(NO_HARD_LINKS, link(temporary, path).then(moved))) return true;
  // Imported only now, because most file systems have hard links and koffi is slow to load.
  const { renameIfFreeAsync } = await import('../../os/file-calls.js');
  return (await unless(['EINVAL', 'ENOSYS', 'ENOTSUP'], renameIfFreeAsync(temporary, path).then(moved))) ?? false;
}

/** Gives `temporary` the name `path`, or fails with EEXIST. */
async function moveIntoPlace(top: string, temporary: string, path: string, condition: Condition): Promise<void> {
  if (await moveIfFree(temporary, path)) return;
  if (condition !== 'none') {
    throw new YoreError(
      'REMOTE_REFUSED',
      `The file system of ${top} has neither hard links nor a rename that refuses to replace, so it can keep only ` +
        "the backup of one device.\nRun 'yore remote add' with --backup-only, or mount it with the kernel's own driver.",
    );
  }
  // With a check and then a rename, two devices could both win. But only one writes here.
  if (await unless(['ENOENT'], lstat(path))) throw new YoreError('EEXIST');
  await rename(temporary, path);
}

/** Tries the file system of `top`, or if that has yet to be made, of the folder above it. */
export async function probeFolder(top: string, heartbeat: Heartbeat): Promise<Condition> {
  const folder = (await unless(['ENOENT'], lstat(top))) ? top : dirname(top);
  const [from, to] = [temporaryIn(folder), temporaryIn(folder)];
  try {
    await (await open(from, 'wx')).close();
    heartbeat();
    return (await moveIfFree(from, to)) ? 'atomic' : 'none';
  } finally {
    for (const path of [from, to]) await unlink(path).catch(() => undefined);
  }
}

/** Returns false if the name is taken. Temporaries lie in the top folder, which is small and is never listed. */
export async function createFile(
  top: string,
  name: string,
  bytes: Buffer,
  heartbeat: Heartbeat,
  condition: Condition = 'atomic',
): Promise<boolean> {
  const temporary = temporaryIn(top);
  try {
    await writeSynced(temporary, bytes, (await modesIn(top)).file, heartbeat);
    heartbeat();
    await moveIntoPlace(top, temporary, join(top, name), condition);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  } finally {
    // If this fails, `sweep` removes the file later.
    await unlink(temporary).catch(() => undefined);
  }
}

/** Removes the temporaries of writers that died. */
export async function sweep(top: string, heartbeat: Heartbeat): Promise<void> {
  for (const name of await readdir(top)) {
    if (!TEMPORARY.test(name)) continue;
    heartbeat();
    const path = join(top, name);
    const stats = await unless(['ENOENT'], lstat(path));
    if (stats && Date.now() - stats.mtimeMs > LEFTOVER_AGE_MS) await unlink(path).catch(() => undefined);
  }
}

export async function readFile(path: string, range: Range | undefined, heartbeat: Heartbeat): Promise<Buffer> {
  // Whoever can write to the remote could leave a pipe there, or a link to a device.
  const file = await unless(['ELOOP'], open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK));
  try {
    const stats = await file?.stat();
    if (!file || !stats?.isFile()) {
      throw new YoreError('REMOTE_REFUSED', `${path} is not a plain file, so yore did not write it. Move it away.`);
    }
    if (stats.size > MAX_OBJECT_BYTES) {
      throw new YoreError('REMOTE_REFUSED', `${path} is larger than any object that yore writes. Move it away.`);
    }
    const { offset, length } = range ?? { offset: 0, length: stats.size };
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(length, stats.size - offset)));
    let done = 0;
    while (done < bytes.length) {
      heartbeat();
      const { bytesRead } = await file.read(bytes, done, Math.min(PIECE_BYTES, bytes.length - done), offset + done);
      if (bytesRead === 0) break;
      done += bytesRead;
    }
    return bytes.subarray(0, done);
  } finally {
    await file?.close();
  }
}
