/** The checksums that describe an old file to the sender, as in rsync: a rolling weak sum and a strong sum per block. */
import { createHash } from 'node:crypto';

export const WEAK_BYTES = 4;
export const FULL_STRONG_BYTES = 20;
export const MAX_BLOCKS = 2 ** 20;
export const MAX_BLOCK_BYTES = 2 ** 24;
/** Odd, and with bits all over, so that each byte reaches the high bits of the weak sum. */
export const MULTIPLIER = 0x9e3779b1 | 0;

const MIN_BLOCK_BYTES = 700;
const MIN_STRONG_BYTES = 2;
/** A false match, which costs a second attempt, happens in about one of 2^n files, where n is this number. */
const SAFETY_BITS = 10;

/** Fills `out` from `offset`, or throws. */
export type Read = (offset: number, out: Buffer) => void;

export interface Layout {
  /** How much of the old file has sums. The last block may be short. */
  readonly size: number;
  readonly blockBytes: number;
  readonly strongBytes: number;
  /** Varies the strong sums, so that blocks which collide once do not collide again. */
  readonly seed: number;
}

/** Blocks of the square root of the size balance the cost of the sums against that of each change. */
export function chooseLayout(oldSize: number, newSize: number, seed: number, fullSums = false): Layout {
  const size = Math.min(oldSize, MAX_BLOCKS * MAX_BLOCK_BYTES);
  const root = Math.floor(Math.sqrt(size) / 8) * 8;
  const blockBytes = Math.min(Math.max(MIN_BLOCK_BYTES, root, Math.ceil(size / MAX_BLOCKS)), MAX_BLOCK_BYTES);
  const bits = SAFETY_BITS + Math.floor(Math.log2(1 + (newSize * size) / blockBytes));
  const enough = Math.max(MIN_STRONG_BYTES, Math.ceil(bits / 8) - WEAK_BYTES);
  return { size, blockBytes, strongBytes: fullSums ? FULL_STRONG_BYTES : enough, seed };
}

export function blockCount({ size, blockBytes }: Layout): number {
  return Math.ceil(size / blockBytes);
}

/** The bytes as the digits of a number in base MULTIPLIER, modulo 2^32. */
export function weakSum(bytes: Uint8Array, start: number, end: number): number {
  let sum = 0;
  for (let i = start; i < end; i++) sum = Math.imul(sum + bytes[i]!, MULTIPLIER);
  return sum;
}

/** SHA-1 is enough to find matches, since the result is verified with a stronger hash of the whole file. */
export function strongSum(bytes: Uint8Array, { seed, strongBytes }: Layout): Buffer {
  return createHash('sha1').update(`${seed}:`).update(bytes).digest().subarray(0, strongBytes);
}

/** The sums of the blocks from `first` up to `end`, each the weak one and then the strong. */
export function sumBlocks(layout: Layout, read: Read, first = 0, end = blockCount(layout)): Buffer {
  const { size, blockBytes, strongBytes } = layout;
  const sums = Buffer.alloc((end - first) * (WEAK_BYTES + strongBytes));
  const buffer = Buffer.allocUnsafe(blockBytes);
  for (let block = first, at = 0; block < end; block++) {
    const bytes = buffer.subarray(0, Math.min(blockBytes, size - block * blockBytes));
    read(block * blockBytes, bytes);
    at = sums.writeInt32LE(weakSum(bytes, 0, bytes.length), at);
    at += strongSum(bytes, layout).copy(sums, at);
  }
  return sums;
}
