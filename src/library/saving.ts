/** Changes the live tree by path. In a mount the kernel resolves paths to inodes, and here the library must. */
import type { Draft } from '../archive/draft.js';
import { YoreError } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import { type Caller, type Name, ROOT_INODE } from '../volume/file-system.js';
import type { Trees } from '../volume/api/trees.js';
import type { DirEntry, TreeEdit, TreeNode } from '../volume/api/types.js';
import { isFile, isFolder, PERMISSIONS, S_IFREG } from '../volume/modes.js';
import { namesIn, textOf } from '../volume/paths.js';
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

/**
 * Returns the inode of the folder at `names`. With `make`, creates that folder and its ancestors if they are missing.
 */
export function folderAt(volume: Volume, names: readonly Name[], make: boolean): number {
  return names.reduce((folder, name, i) => {
    const path = textOf(names.slice(0, i + 1).join('/'));
    const node = volume.trees.at({ folder, name });
    if (node && isFolder(node)) return node.ino;
    if (node) throw new YoreError('ENOTDIR', `${path} is not a folder`);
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

/** Claims space for `bytes`, and appends them to the draft of a save. */
export function append(volume: Volume, draft: Draft, bytes: Buffer): void {
  volume.store.reserve.claim(bytes.length);
  for (let at = 0; at < bytes.length; at += WRITTEN_AT_ONCE_BYTES)
    draft.write(draft.size, bytes.subarray(at, at + WRITTEN_AT_ONCE_BYTES));
}

/** Gives a file the bytes of a draft in one transaction, and closes the draft. */
export function commit(volume: Volume, draft: Draft, save: Save): void {
  const dirent = direntOf(volume, save.path, true);
  // `append` has claimed the space.
  volume.editor.edit({ program: save.program, continues: true, changes: 0 }, (tree) =>
    install(volume.trees, tree, dirent, draft.seal(), save),
  );
  draft.close(true);
}

function install(trees: Trees, tree: TreeEdit, dirent: DirEntry, content: number, save: Save): void {
  const old = trees.at(dirent);
  if (old) checkIsFile(old, save.path);
  const { uid, gid } = old ?? caller();
  const mode = S_IFREG | ((save.mode ?? old?.mode ?? FILE_MODE) & PERMISSIONS);
  const wanted = { mode, uid, gid, rdev: 0, target: NO_BYTES, xattrs: old?.xattrs ?? [], content };
  if (old) tree.write(old.ino, wanted);
  else tree.create(dirent, wanted, { inherit: true });
}
