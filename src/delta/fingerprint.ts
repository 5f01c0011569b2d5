// A Karp-Rabin fingerprint: the bytes of a window as the digits of a number, modulo 2^32. It is never stored.

/** The bytes in a window. */
export const WIDTH = 16;

const BASE = 0x0100_0193;
/** The weight that a byte has reached when it leaves the window. */
const LEAVING = Number(BigInt.asIntN(32, BigInt(BASE) ** BigInt(WIDTH)));

/** The fingerprint of the window at `at`, which must lie inside `bytes`. */
export function fingerprint(bytes: Uint8Array, at: number): number {
  let print = 0;
  for (let i = 0; i < WIDTH; i++) print = (Math.imul(print, BASE) + bytes[at + i]!) | 0;
  return print;
}

/** The fingerprint of the window at `at`, given that of the window one byte earlier. */
export function roll(previous: number, bytes: Uint8Array, at: number): number {
  return (Math.imul(previous, BASE) + bytes[at + WIDTH - 1]! - Math.imul(bytes[at - 1]!, LEAVING)) | 0;
}
