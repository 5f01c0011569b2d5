import { YoreError } from '../errors.js';
import type { Name } from './file-system.js';
import { textOf } from './paths.js';

/** For `catch`: throws the failure to fetch a content again, with the path of the file that has that content. */
export function failureAt(path: Name): (cause: unknown) => never {
  return (cause) => {
    if (!(cause instanceof YoreError) || path === '' || !['UNREACHABLE', 'DAMAGED'].includes(cause.code)) throw cause;
    // A name must not be able to pass for a line of the message.
    throw new YoreError(cause.code, `${textOf(path).replaceAll('\n', '\\n')}: ${cause.message}`, { cause });
  };
}
