/** The changes that taking in makes to the live tree. Each belongs in a transaction with its record. */
import { now } from '../volume/clock.js';
import type { Place } from '../volume/inodes.js';
import { isFolder } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import type { TreeNode } from '../volume/trees.js';

export const IMPORTER = 'yore import';

export function create({ archives, namespace }: Parts, place: Place, node: TreeNode): number {
  const { mode, uid, gid, rdev, target, xattrs, content, mtime } = node;
  const { data, tally } = archives.contents.get(content);
  archives.contents.pin(content);
  const inode = { mode, uid, gid, rdev, target, xattrs, content, mtime, size: data.length, holes: tally.holes };
  return namespace.make(place, inode, IMPORTER, 'exact');
}

export function remove({ namespace, references }: Parts, place: Place, live: TreeNode): void {
  references.collect(namespace.remove(place, isFolder(live) ? 'folder' : 'other', IMPORTER));
}

export function save({ saves }: Parts, ino: number, { mode, uid, gid, xattrs, content, mtime }: TreeNode): void {
  saves.replace(ino, content, { mode, uid, gid, xattrs, mtime, ctime: now() }, IMPORTER);
}

/** Makes versions of both `live` and `other`, even if the file is ignored. It stays what it is. */
export function keepBoth(parts: Parts, live: TreeNode, other: TreeNode): void {
  const { saves, archives } = parts;
  const ino = live.ino!;
  saves.keep(ino, IMPORTER);
  archives.contents.pin(live.content);
  for (const node of [other, live]) {
    save(parts, ino, node);
    saves.keep(ino, IMPORTER);
  }
  archives.contents.unpin(live.content);
}
