import { holding, type DirEntry } from '../records/inodes.js';
import type { Parts } from '../parts.js';
import type { TreeNode } from '../history/tree-reader.js';

/** Makes a name that is exactly what `node` describes, and shares its content. Call it in a transaction. */
export function makeLike({ archives, namespace }: Parts, dirent: DirEntry, node: TreeNode, program: string): number {
  const { contents } = archives;
  const { mode, uid, gid, rdev, target, xattrs, content, mtime } = node;
  contents.pin(contents.byValue(content));
  const inode = { mode, uid, gid, rdev, target, xattrs, mtime, ...holding(content, contents.get(content)) };
  return namespace.make(dirent, inode, program, 'exact');
}
