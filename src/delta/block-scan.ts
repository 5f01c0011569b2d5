import { type BlockIndex, NO_BLOCK } from './block-index.js';
import { MULTIPLIER, type Read, weakSum } from './block-sums.js';
import type { Copy } from './in-place.js';

const STEP_BYTES = 1024 * 1024;

/** Looks for the blocks of an old file at every offset of a new one, which it reads once and in order. */
export class BlockScan {
  /** Every byte before this has been matched or passed over. */
  position = 0;
  /** Blocks that start before this offset of the old file are not used. */
  floor = 0;
  private copies: Copy[] = [];
  private readonly buffer: Buffer;
  /** The offsets in the new file of the buffer's first byte, and of the first that is not read yet. */
  private start = 0;
  private end = 0;
  /** Where the block after the last match starts in the old file. */
  private following = 0;
  /** The weight of a block's first byte in its weak sum. */
  private readonly leading: number = 1;

  constructor(
    private readonly index: BlockIndex,
    private readonly size: number,
    private readonly read: Read,
  ) {
    const { blockBytes } = index.layout;
    this.buffer = Buffer.allocUnsafe(Math.min(size, STEP_BYTES + 2 * blockBytes));
    for (let i = 0; i < blockBytes; i++) this.leading = Math.imul(this.leading, MULTIPLIER);
  }

  get isDone(): boolean {
    return this.position === this.size;
  }

  get count(): number {
    return this.copies.length;
  }

  /** The copies found since the last call, in the order of the new file. Adjacent blocks make one copy. */
  take(): Copy[] {
    return this.copies.splice(0);
  }

  /** Scans about a megabyte, or until `most` copies wait to be taken. */
  step(most: number): void {
    this.refill();
    const { buffer, index, start, end } = this;
    const { blockBytes, size: oldSize } = index.layout;
    if (oldSize === 0) return void (this.position = end);
    const last = end - blockBytes;
    while (this.position <= last && this.count < most) this.roll(last - start);
    if (end < this.size || this.position <= last || this.count >= most) return;

    // A short last block is looked for only at the end, where it nearly always is.
    const tailBytes = oldSize % blockBytes;
    if (tailBytes > 0 && end - tailBytes >= this.position) {
      const tail = buffer.subarray(end - tailBytes - start, end - start);
      if (index.find(weakSum(tail, 0, tailBytes), tail, this.floor, [oldSize - tailBytes]) !== NO_BLOCK)
        this.add(oldSize - tailBytes, end - tailBytes, tailBytes);
    }
    this.position = end;
  }

  /** Moves past the next match, or past index `last` of the buffer if none starts by then. */
  private roll(last: number): void {
    const { buffer, index, leading, start } = this;
    const { heads, shift } = index;
    const { blockBytes } = index.layout;
    let at = this.position - start;
    for (let weak = weakSum(buffer, at, at + blockBytes); ; at++) {
      if (heads[weak >>> shift] !== 0 && index.mayHold(weak)) {
        const to = start + at;
        // A block that stays needs no write, and one that continues a run needs no command.
        const block = index.find(weak, buffer.subarray(at, at + blockBytes), this.floor, [to, this.following]);
        if (block !== NO_BLOCK) return this.add(block * blockBytes, to, blockBytes);
      }
      if (at === last) break;
      weak = Math.imul(weak - Math.imul(buffer[at]!, leading) + buffer[at + blockBytes]!, MULTIPLIER);
    }
    this.position = start + last + 1;
  }

  private add(from: number, to: number, length: number): void {
    const previous = this.copies.at(-1);
    if (previous && previous.from + previous.length === from && previous.to + previous.length === to)
      this.copies[this.count - 1] = { ...previous, length: previous.length + length };
    else this.copies.push({ from, to, length });
    this.following = from + length;
    this.position = to + length;
  }

  private refill(): void {
    const { buffer, position } = this;
    if (this.end - position >= this.index.layout.blockBytes) return;
    buffer.copyWithin(0, position - this.start, this.end - this.start);
    const end = Math.min(this.size, position + buffer.length);
    this.read(this.end, buffer.subarray(this.end - position, end - position));
    [this.start, this.end] = [position, end];
  }
}
