/** The rename that replaces nothing, which Node lacks. Loaded only for a file system with no hard links. */
import { getSystemErrorName } from 'node:util';
import koffi from 'koffi';
import { type ErrnoName, YoreError } from '../../errors.js';

const AT_FDCWD = -100;
const RENAME_NOREPLACE = 1;

/** Fails with EEXIST if `to` is taken, and with EINVAL or ENOSYS where this rename is not on offer. */
export function renameIfFree(from: string, to: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = (error: unknown, result: unknown): void => {
      if (error) reject(new YoreError('ENOSYS'));
      else if (result === 0) resolve();
      else reject(new YoreError(getSystemErrorName(-koffi.errno()) as ErrnoName));
    };
    try {
      const renameat2 = koffi.load(null).func('int renameat2(int, const char *, int, const char *, uint32_t)');
      renameat2.async(AT_FDCWD, from, AT_FDCWD, to, RENAME_NOREPLACE, done);
    } catch (error) {
      // Not every C library has the call.
      done(error, undefined);
    }
  });
}
