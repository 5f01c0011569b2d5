/** The types of the library's arguments, and their checks and conversions. */
import { YoreError } from '../errors.js';

/** A string stands for its UTF-8. */
export type Bytes = string | Uint8Array;

/** From the top of a volume, with slashes between names. Give bytes for a name that is not UTF-8. */
export type Path = Bytes;

export interface OpenOptions {
  /** Make the store if its folder is missing or empty. */
  readonly create?: boolean;
  /** Takes a line for each fault that no call can report, such as one in background work. */
  readonly log?: (line: string) => void;
}

export function bufferOf(bytes: Bytes): Buffer {
  if (typeof bytes === 'string') return Buffer.from(bytes);
  if (bytes instanceof Uint8Array) return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  throw new YoreError('EINVAL', `expected a string or a Uint8Array, and got ${typeof bytes}`);
}

/** Converts to a `Name`, the form that the layers below use: a string with one character for each byte. */
export function nameOf(name: Bytes): string {
  if (typeof name === 'string' && /\p{Surrogate}/u.test(name))
    throw new YoreError('EINVAL', 'a name holds half a surrogate pair, and so has no UTF-8');
  return bufferOf(name).toString('latin1');
}

export function checkCount(what: string, value: number): number {
  if (Number.isSafeInteger(value) && value >= 0) return value;
  throw new YoreError('EINVAL', `${what} must be a whole number that is not negative, and is ${value}`);
}
