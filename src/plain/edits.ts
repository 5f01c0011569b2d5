/** The changes that taking in makes to the live tree. Each belongs in a transaction with its record. */
import { now } from '../os/clock.js';
import type { DirEntry } from '../volume/api/types.js';
import { makeLike } from '../volume/edit/making.js';
import { isFolder } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import type { TreeNode } from '../volume/api/types.js';

export const IMPORTER = 'yore import';

export function create(parts: Parts, dirent: DirEntry, node: TreeNode): number {
  return makeLike(parts, dirent, node, IMPORTER);
}

export function remove({ namespace, lookupCounts }: Parts, dirent: DirEntry, live: TreeNode): void {
  lookupCounts.collect(namespace.remove(dirent, isFolder(live) ? 'folder' : 'other', IMPORTER));
}

export function save({ saves }: Parts, ino: number, { mode, uid, gid, xattrs, content, mtime }: TreeNode): void {
  saves.replace(ino, content, { mode, uid, gid, xattrs, mtime, ctime: now() }, IMPORTER);
}

/** Makes versions of both `live` and `other`, even if the file is ignored. It stays what it is. */
export function keepBoth(parts: Parts, live: TreeNode, other: TreeNode): void {
  const { saves, archives } = parts;
  const ino = live.ino!;
  saves.preserveAll(ino, IMPORTER);
  archives.contents.pin(live.content);
  for (const node of [other, live]) {
    save(parts, ino, node);
    saves.preserveAll(ino, IMPORTER);
  }
  archives.contents.unpin(live.content);
}
