/** Changes to the live tree by path, for programs that have no kernel to look names up for them. */
import type { Draft } from '../archive/draft.js';
import { YoreError } from '../errors.js';
import { now } from '../os/clock.js';
import { type Caller, type Name, ROOT_INODE } from '../volume/file-system.js';
import { holding } from '../volume/records/inodes.js';
import type { DirEntry } from '../volume/api/types.js';
import { isFile, isFolder, PERMISSIONS, S_IFREG } from '../volume/modes.js';
import { namesIn, textOf } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Volume } from '../volume/volume.js';

const FILE_MODE = 0o644;
const FOLDER_MODE = 0o755;
const WRITTEN_AT_ONCE_BYTES = 1024 * 1024;

export const caller = (): Caller => ({
  uid: process.geteuid?.() ?? 0,
  gid: process.getegid?.() ?? 0,
  pid: process.pid,
});

export function checkIsFile(node: TreeNode, path: Name): void {
  if (isFolder(node)) throw new YoreError('EISDIR', `${textOf(path)} is a folder`);
  if (!isFile(node)) throw new YoreError('EINVAL', `${textOf(path)} is a symbolic link or a special file`);
}

/** The inode of a folder. With `make`, it and those above it are made if they are missing. */
export function folderAt(volume: Volume, names: readonly Name[], make: boolean): number {
  const { inodes } = volume.parts;
  return names.reduce((folder, name, i) => {
    const path = textOf(names.slice(0, i + 1).join('/'));
    const ino = inodes.at({ folder, name })?.ino;
    if (ino !== undefined && isFolder(inodes.get(ino))) return ino;
    if (ino !== undefined) throw new YoreError('ENOTDIR', `${path} is not a folder`);
    if (!make) throw new YoreError('ENOENT', `${path} does not exist`);
    const made = volume.fs.mkdir(folder, name, FOLDER_MODE, caller()).ino;
    volume.fs.forget(made, 1);
    return made;
  }, ROOT_INODE);
}

export function direntOf(volume: Volume, path: Name, makeFolders = false): DirEntry {
  const names = namesIn(path);
  const name = names.pop();
  if (name === undefined) throw new YoreError('EINVAL', 'the path names the top of the volume');
  return { folder: folderAt(volume, names, makeFolders), name };
}

export interface Save {
  readonly path: Name;
  readonly mode: number | undefined;
  readonly program: string;
}

/** Gathers a save's bytes at the end of its draft. */
export function append(volume: Volume, draft: Draft, bytes: Buffer): void {
  volume.parts.store.reserve.claim(bytes.length);
  for (let at = 0; at < bytes.length; at += WRITTEN_AT_ONCE_BYTES)
    draft.write(draft.size, bytes.subarray(at, at + WRITTEN_AT_ONCE_BYTES));
}

/** Gives a file the bytes of a draft in one transaction, and closes the draft. */
export function commit(volume: Volume, draft: Draft, save: Save): void {
  const dirent = direntOf(volume, save.path, true);
  volume.parts.store.transact(() => install(volume, dirent, draft.seal(), save));
  draft.close(true);
}

function install(volume: Volume, dirent: DirEntry, content: number, { path, mode, program }: Save): void {
  const { archives, inodes, namespace, saves, trees } = volume.parts;
  const ino = inodes.at(dirent)?.ino;
  const old = ino === undefined ? undefined : trees.live(ino);
  if (old) checkIsFile(old, path);
  const time = now();
  const attributes = { mode: S_IFREG | ((mode ?? old?.mode ?? FILE_MODE) & PERMISSIONS), mtime: time, ctime: time };
  if (ino !== undefined) {
    // What was saved while the file was ignored gets its version now, if it no longer is.
    saves.saveCommitted(ino);
    return saves.replace(ino, content, attributes, program);
  }
  const { uid, gid } = caller();
  archives.contents.pin(content);
  namespace.make(dirent, { ...attributes, uid, gid, ...holding(content, archives.contents.get(content)) }, program);
}
