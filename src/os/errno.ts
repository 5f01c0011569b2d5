/** Turns the numbers that libc reports into names and errors. */
import { constants } from 'node:os';
import { type ErrnoName, YoreError } from '../errors.js';

/** Each shares its number with a more usual name. */
const ALIASES = ['EWOULDBLOCK', 'EOPNOTSUPP'];

/** Not `util.getSystemErrorName`, which lacks some names, such as ENOLCK. */
const NAMES = new Map(
  Object.entries(constants.errno).flatMap(([name, errno]) =>
    ALIASES.includes(name) ? [] : [[errno, name as ErrnoName]],
  ),
);

/** The name of a positive errno, for a message. */
export function errnoName(errno: number): string {
  return NAMES.get(errno) ?? `errno ${errno}`;
}

/** The error to throw for a positive errno. One that has no name becomes EIO. */
export function errnoError(errno: number): YoreError {
  return new YoreError(NAMES.get(errno) ?? 'EIO');
}
