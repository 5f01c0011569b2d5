/** The checks on names, ranges and sizes that the folder and S3 back ends share. */
import { YoreError } from '../../errors.js';
import type { Range } from './objects.js';

/** The first object of a remote, whose presence shows that the remote exists. */
export const CONFIG = 'config';
/** The folder of second copies: of `config`, and of the latest snapshot's entry. */
export const COPIES = 'copies';
export const CONFIG_COPY = `${COPIES}/${CONFIG}`;
/** Names the one device that may write to a remote whose condition is `none`. */
export const PERMIT = 'permit';

/** No object is larger, so a remote cannot make us hold more than this for one call. */
export const MAX_OBJECT_BYTES = 256 * 1024 * 1024;

/** Printable ASCII with no slash. A leading dot marks a temporary, or a file manager's own file. */
export function isPlainName(name: string): boolean {
  return /^(?!\.)[ -.0-~]{1,255}$/.test(name);
}

/** Names can come from a remote's own objects, so none may lead out of it. */
export function checkName(name: string): void {
  const parts = name.split('/');
  if (parts.length > 2 || !parts.every(isPlainName)) {
    throw new YoreError('EINVAL', `${JSON.stringify(name)} cannot name an object.`);
  }
}

/** To Node, a read at -1 is one from the file's position, and to HTTP a bad range is the whole object. */
export function checkRange(range: Range | undefined): void {
  if (range && ![range.offset, range.length].every((count) => Number.isSafeInteger(count) && count >= 0)) {
    throw new YoreError('EINVAL', `No object has ${range.length} bytes at ${range.offset}.`);
  }
}

/** An object that could not be read back is not stored. */
export function checkSize(name: string, bytes: Buffer): void {
  if (bytes.length > MAX_OBJECT_BYTES) throw new YoreError('EFBIG', `${name} is too large for a remote.`);
}

export function canceled(): YoreError {
  return new YoreError('ECANCELED', 'The remote was closed.');
}
