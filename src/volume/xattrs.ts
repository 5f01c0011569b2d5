/** Extended attributes, which an inode keeps as one short list. */
import { YoreError } from '../errors.js';
import type { Name } from './file-system.js';
import type { ExtendedAttribute } from '../os/file-calls.js';
import { bytesOf } from './paths.js';
import { MAX_NAME_BYTES, MAX_XATTR_BYTES } from './limits.js';

const XATTR_CREATE = 1;
const XATTR_REPLACE = 2;
export const CAPABILITY = 'security.capability';

/** Access lists and SELinux labels are refused, since storing them without enforcing them would mislead. */
export function checkXattrName(name: Name): void {
  if (!/^(user|trusted|security)\./.test(name) || name === 'security.selinux') throw new YoreError('EOPNOTSUPP');
  if (name.length > MAX_NAME_BYTES) throw new YoreError('ERANGE');
}

export function findXattr(xattrs: readonly ExtendedAttribute[], name: Name): ExtendedAttribute | undefined {
  return xattrs.find((xattr) => xattr.name.toString('latin1') === name);
}

export function withoutXattr(xattrs: readonly ExtendedAttribute[], name: Name): ExtendedAttribute[] {
  const found = findXattr(xattrs, name);
  if (!found) throw new YoreError('ENODATA');
  return xattrs.filter((xattr) => xattr !== found);
}

export function withXattr(
  xattrs: readonly ExtendedAttribute[],
  name: Name,
  value: Buffer,
  flags: number,
): ExtendedAttribute[] {
  const found = findXattr(xattrs, name);
  if (found && flags & XATTR_CREATE) throw new YoreError('EEXIST');
  if (!found && flags & XATTR_REPLACE) throw new YoreError('ENODATA');
  const added = { name: bytesOf(name), value: Buffer.from(value) };
  const all = found ? xattrs.map((xattr) => (xattr === found ? added : xattr)) : [...xattrs, added];
  const bytes = all.reduce((sum, xattr) => sum + xattr.name.length + 1 + xattr.value.length, 0);
  if (bytes > MAX_XATTR_BYTES) throw new YoreError('ENOSPC');
  return all;
}

export function sameXattrs(a: readonly ExtendedAttribute[], b: readonly ExtendedAttribute[]): boolean {
  return a.length === b.length && a.every(({ name, value }, i) => name.equals(b[i]!.name) && value.equals(b[i]!.value));
}
