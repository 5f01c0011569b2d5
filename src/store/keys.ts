/** A LevelDB key, as a latin1 string: one byte in each character. */
export type Key = string;

/** A count of bytes and then the bytes, big-endian, so that keys sort as their numbers do. */
export function numberKey(value: number): string {
  if (value < 0x100) return String.fromCharCode(1, value);
  if (value < 0x10000) return String.fromCharCode(2, value >>> 8, value & 255);
  if (value < 0x1000000) return String.fromCharCode(3, value >>> 16, (value >>> 8) & 255, value & 255);
  const bytes: number[] = [];
  for (let rest = value; rest > 0; rest = Math.floor(rest / 256)) bytes.unshift(rest % 256);
  return String.fromCharCode(bytes.length, ...bytes);
}

/** Reads the number that `numberKey` wrote at `at`. */
export function keyNumber(key: string, at = 0): number {
  let value = 0;
  for (let i = 1, count = key.charCodeAt(at); i <= count; i++) value = value * 256 + key.charCodeAt(at + i);
  return value;
}

/** The key of a minor node. `stack` is a byte, and `name` holds no NUL. */
export function minorKey(node: number, stack: number, name = ''): Key {
  return numberKey(node) + String.fromCharCode(stack) + name;
}

/** The number of a directory's root page, which is stored at the directory's own key. */
export const ROOT_PAGE = 0;

export function pageKey(directory: Key, number: number): Key {
  return number === ROOT_PAGE ? directory : `${directory}\0${numberKey(number)}`;
}

/** The inverse of `pageKey`. The key of any other kind of minor node parses as a root page. */
export function parsePageKey(key: Key): [directory: Key, number: number] {
  // The node's number and the stack may hold a NUL too.
  const end = key.indexOf('\0', key.charCodeAt(0) + 2);
  return end < 0 ? [key, ROOT_PAGE] : [key.slice(0, end), keyNumber(key, end + 1)];
}

// The store's own keys begin with bytes that no node number does.
export const COUNTER_PREFIX = '\x00n';
export const CHECKPOINT_PREFIX = '\x00c';
export const ORPHAN_PREFIX = '\x00l';
export const SHARED_PREFIX = '\x00s';
export const CELL_PREFIX = '\xf0';

/** The range of all keys that begin with `prefix`, whose last byte is below 255. */
export function prefixRange(prefix: string): [Key, Key] {
  return [prefix, prefix.slice(0, -1) + String.fromCharCode(prefix.charCodeAt(prefix.length - 1) + 1)];
}
