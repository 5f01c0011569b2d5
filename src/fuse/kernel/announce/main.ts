/**
 * The announcer's process. It makes calls on the mount so that the kernel raises inotify events, and the daemon answers
 * them without changing anything.
 *
 * Anywhere else these calls would delete files. So each is made on one name in an open folder that has passed the probe.
 * No link is followed, and a descriptor stays in its mount whatever is unmounted or renamed. The calls are synchronous
 * because the daemon recognises the id of the main thread.
 */
import fs from 'node:fs';
import { codeOf } from '../../../errors.js';
import { makeSpecial, setMtime } from '../../../os/file-calls.js';
import { descriptorPath } from '../../../os/own-process.js';
import type { Name } from '../../../volume/file-system.js';
import { bytesOf } from '../../../volume/paths.js';
import { type Call, PROBE_ERROR, type Round } from './calls.js';

const { O_DIRECTORY, O_NOFOLLOW, O_NONBLOCK, O_WRONLY, S_IFREG } = fs.constants;
const O_PATH = 0o10000000;

/** A call that fails has met a later change or a lack of permission, and only its event is lost. */
function attempt<T>(call: () => T): T | undefined {
  try {
    return call();
  } catch {
    return undefined;
  }
}

function pathIn(folder: number, name: Name): Buffer {
  return bytesOf(`${descriptorPath(folder)}/${name}`);
}

function passesProbe(folder: number, probe: Name): boolean {
  try {
    fs.lstatSync(pathIn(folder, probe));
    return false;
  } catch (error) {
    return codeOf(error) === PROBE_ERROR;
  }
}

/** Gets a descriptor that needs no permission and raises no event, and keeps it if `isExpected`. */
function pin(path: Buffer | string, flags: number, isExpected: (fd: number) => boolean): number | undefined {
  const fd = attempt(() => fs.openSync(path, O_PATH | O_NOFOLLOW | flags));
  if (fd === undefined || attempt(() => isExpected(fd))) return fd;
  fs.closeSync(fd);
  return undefined;
}

function hasInode(fd: number, device: number, ino: number): boolean {
  const found = fs.fstatSync(fd);
  return found.dev === device && found.ino === ino;
}

function touch(path: Buffer, { action, ino }: Call, device: number): void {
  const fd = pin(path, 0, (found) => hasInode(found, device, ino));
  if (fd === undefined) return;
  const pinned = descriptorPath(fd);
  if (action === 'attributes') attempt(() => fs.utimesSync(pinned, 0, 0));
  else {
    // Setting the modification time alone raises MODIFY, and works on a file that is read-only or running.
    attempt(() => setMtime(bytesOf(pinned), { sec: 0, nsec: 0 }, { follow: true }));
    attempt(() => fs.closeSync(fs.openSync(pinned, O_WRONLY | O_NONBLOCK)));
  }
  fs.closeSync(fd);
}

function make(folder: number, call: Call, device: number, probe: Name): void {
  const path = pathIn(folder, call.name);
  if (call.action === 'unlink') fs.unlinkSync(path);
  else if (call.action === 'mknod') makeSpecial(path, S_IFREG, 0);
  else if (call.action === 'rmdir') {
    // The probe keeps the daemon from taking the lookup that entered this folder for the one that rmdir makes.
    if (passesProbe(folder, probe)) fs.rmdirSync(path);
  } else if (call.action === 'mkdir') {
    attempt(() => fs.mkdirSync(path));
    // This gives the real folder its name back in the kernel's cache, for any program that is already inside it.
    fs.lstatSync(path);
  } else touch(path, call, device);
}

function perform({ mountPoint, probe, calls }: Round): boolean {
  const root = pin(mountPoint, O_DIRECTORY, (fd) => passesProbe(fd, probe));
  if (root === undefined) return false;
  const device = attempt(() => fs.fstatSync(root).dev) ?? -1;
  const enter = (parent: number, { name, ino }: Call): number | undefined =>
    pin(pathIn(parent, name), O_DIRECTORY, (fd) => hasInode(fd, device, ino) && passesProbe(fd, probe));
  /** Undefined stands for a folder that could not be entered. */
  const folders: (number | undefined)[] = [root];
  for (const call of calls) {
    const folder = call.action === 'leave' ? folders.pop() : folders.at(-1);
    if (call.action === 'enter') folders.push(folder === undefined ? undefined : enter(folder, call));
    else if (folder === undefined) continue;
    else if (call.action === 'leave') fs.closeSync(folder);
    else attempt(() => make(folder, call, device, probe));
  }
  fs.closeSync(root);
  return true;
}

process.title = 'yore announcer';
// A failure to send means that the daemon has gone, and then this process ends by itself.
process.on('message', (round: Round) => process.send?.(perform(round), undefined, undefined, () => undefined));
