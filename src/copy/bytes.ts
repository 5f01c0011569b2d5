/** Hashing and measuring files. */
import { createHash, type Hash } from 'node:crypto';
import { readSync } from 'node:fs';
import type { Read } from '../delta/block-sums.js';
import type { Pause } from '../plain/streams.js';

export const PIECE_BYTES = 1024 * 1024;

/** One buffer for the whole process, so its contents are valid only until the next `await`. */
export const scratch = Buffer.allocUnsafe(PIECE_BYTES);

export const newFileHash = (): Hash => createHash('sha256');

export async function digestOf(read: Read, size: number, pause: Pause): Promise<Buffer> {
  const hash = newFileHash();
  for (let at = 0; at < size; at += PIECE_BYTES) {
    const piece = scratch.subarray(0, Math.min(PIECE_BYTES, size - at));
    read(at, piece);
    hash.update(piece);
    await pause();
  }
  return hash.digest();
}

/** stat gives no size for a device, so this looks for the first offset that cannot be read. */
export function deviceSize(fd: number): number {
  let [low, high] = [0, Number.MAX_SAFE_INTEGER - 1];
  while (low < high) {
    const middle = low + Math.floor((high - low) / 2);
    if (readSync(fd, scratch, 0, 1, middle) === 0) high = middle;
    else low = middle + 1;
  }
  return low;
}
