/** Reads and sets the owners, modes, times and extended attributes of plain files. */
import { createHash } from 'node:crypto';
import { lchownSync } from 'node:fs';
import type { Name } from '../volume/file-system.js';
import type { ExtendedAttribute } from '../os/file-calls.js';
import { isFolder, isSymlink, type Ownership, PERMISSIONS, S_ISGID, S_ISUID } from '../volume/modes.js';
import type { TreeNode } from '../volume/api/types.js';
import { checkXattrName, findXattr, withXattr } from '../volume/xattrs.js';
import { readXattrs, removeXattr, setMtime, setXattr, unless } from '../os/file-calls.js';
import type { Folder } from './folder.js';

const UNSUPPORTED = ['EPERM', 'ENOTSUP', 'EINVAL', 'ENOSYS'];
const DIGEST_BYTES = 12;

/** The heading for the paths for which `applyAttributes` returned false. */
export const INCOMPLETE = 'An owner, a mode or an extended attribute could not be set on:';

export interface SortedXattrs {
  readonly kept: ExtendedAttribute[];
  /** Those that a volume cannot hold, such as access control lists. */
  readonly foreign: ExtendedAttribute[];
}

export function xattrsAt(folder: Folder, name: Name): SortedXattrs {
  let kept: ExtendedAttribute[] = [];
  const foreign: ExtendedAttribute[] = [];
  for (const xattr of unless(['EACCES'], () => readXattrs(folder.at(name))) ?? []) {
    const text = xattr.name.toString('latin1');
    const more = unless(['EOPNOTSUPP', 'ERANGE', 'ENOSPC'], () => {
      checkXattrName(text);
      return withXattr(kept, text, xattr.value, 0);
    });
    if (more) kept = more;
    else foreign.push(xattr);
  }
  return { kept, foreign };
}

export function digestOfAttributes({ mode, uid, gid }: Ownership, xattrs: readonly ExtendedAttribute[]): Buffer {
  const hash = createHash('sha256').update(`${mode}:${uid}:${gid}`);
  for (const { name, value } of xattrs) hash.update(`:${name.length}:${value.length}:`).update(name).update(value);
  return hash.digest().subarray(0, DIGEST_BYTES);
}

/**
 * Gives a plain file the attributes of `node`, and those in `foreign` besides. Returns false if the file system or
 * this user's rights left some out.
 */
export function applyAttributes(
  folder: Folder,
  name: Name,
  node: TreeNode,
  foreign: readonly ExtendedAttribute[] = [],
): boolean {
  const path = folder.at(name);
  let isComplete = true;
  const attempt = (work: () => void): boolean => {
    const isDone = unless([...UNSUPPORTED, 'EACCES'], () => (work(), true)) ?? false;
    isComplete &&= isDone;
    return isDone;
  };
  const present = folder.status(name);
  const isOwned =
    (present?.uid === node.uid && present.gid === node.gid) || attempt(() => lchownSync(path, node.uid, node.gid));
  for (const xattr of xattrsAt(folder, name).kept)
    if (!findXattr(node.xattrs, xattr.name.toString('latin1'))) attempt(() => removeXattr(path, xattr.name));
  for (const xattr of [...node.xattrs, ...foreign]) attempt(() => setXattr(path, xattr));
  attempt(() => setMtime(path, node.mtime));
  // If the owner could not be set, a setuid or setgid program would run with the rights of whoever copied it.
  const withheld = isOwned || isFolder(node) ? 0 : S_ISUID | S_ISGID;
  if (!isSymlink(node)) attempt(() => folder.chmod(name, node.mode & PERMISSIONS & ~withheld));
  return isComplete;
}
