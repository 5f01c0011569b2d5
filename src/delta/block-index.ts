import { blockCount, type Layout, strongSum, WEAK_BYTES } from './block-sums.js';

export const NO_BLOCK = -1;
/** Most offsets match no block, and in a sparse table one probe shows that. */
const SPARSENESS_BITS = 4;
const MOST_TABLE_BITS = 22;
/** Keeps sums that were made to collide from making each look-up slow. */
const LONGEST_CHAIN = 32;

/** Finds the blocks of an old file by their sums. */
export class BlockIndex {
  /** By the high bits of a weak sum, one more than the first block of a chain, or 0. */
  readonly heads: Int32Array;
  readonly shift: number;
  private readonly next: Int32Array;
  private readonly stride: number;

  constructor(
    readonly layout: Layout,
    private readonly sums: Buffer,
  ) {
    const wholeBlocks = Math.floor(layout.size / layout.blockBytes);
    const bits = Math.min(MOST_TABLE_BITS, 32 - Math.clz32(wholeBlocks) + SPARSENESS_BITS);
    this.shift = 32 - bits;
    this.stride = WEAK_BYTES + layout.strongBytes;
    this.heads = new Int32Array(2 ** bits);
    this.next = new Int32Array(wholeBlocks);
    // Of equal blocks the last is kept, since an update in place overwrites it last.
    for (let block = wholeBlocks - 1; block >= 0; block--) {
      const weak = this.weakOf(block);
      if (this.search(weak, (other) => this.strongOf(other).equals(this.strongOf(block))) !== NO_BLOCK) continue;
      this.next[block] = this.heads[weak >>> this.shift]!;
      this.heads[weak >>> this.shift] = block + 1;
    }
  }

  get memoryBytes(): number {
    return this.sums.length + this.heads.byteLength + this.next.byteLength;
  }

  /** A block that holds `bytes` and starts at `floor` or later. Those that start at a `preferred` offset come first. */
  find(weak: number, bytes: Buffer, floor: number, preferred: readonly number[]): number {
    const { layout } = this;
    const { size, blockBytes } = layout;
    let strong: Buffer | undefined;
    const fits = (block: number): boolean =>
      block * blockBytes >= floor &&
      Math.min(blockBytes, size - block * blockBytes) === bytes.length &&
      this.strongOf(block).equals((strong ??= strongSum(bytes, layout)));
    for (const offset of preferred) {
      const block = offset / blockBytes;
      if (Number.isInteger(block) && block < blockCount(layout) && this.weakOf(block) === weak && fits(block))
        return block;
    }
    return this.search(weak, fits);
  }

  mayHold(weak: number): boolean {
    return this.search(weak) !== NO_BLOCK;
  }

  private search(weak: number, fits?: (block: number) => boolean): number {
    let block = this.heads[weak >>> this.shift]! - 1;
    for (let left = LONGEST_CHAIN; block !== NO_BLOCK && left > 0; left--, block = this.next[block]! - 1)
      if (this.weakOf(block) === weak && (!fits || fits(block))) return block;
    return NO_BLOCK;
  }

  private weakOf(block: number): number {
    return this.sums.readInt32LE(block * this.stride);
  }

  private strongOf(block: number): Buffer {
    return this.sums.subarray(block * this.stride + WEAK_BYTES, (block + 1) * this.stride);
  }
}
