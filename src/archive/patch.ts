import type { Data } from '../store/minor.js';
import { NO_BYTES } from '../store/schema.js';
import type { SegmentWriter } from '../store/segments/segment-writer.js';
import type { Segments } from '../store/segments/segments.js';
import { MOST_SHARED_BYTES } from '../store/segments/shared-files.js';

/** Fresh memory costs a page fault for each 4 KiB, so most patches borrow one of a few buffers that stay. */
const spare: Buffer[] = Array.from({ length: 4 }, () => Buffer.allocUnsafeSlow(MOST_SHARED_BYTES));
const lent = new Set<Buffer>();

/** The new bytes of an edit: in memory while they would fit a shared file, and from then on in a file of their own. */
export class Patch {
  length = 0;
  private memory = NO_BYTES;
  private writer: SegmentWriter | undefined;

  constructor(private readonly segments: Segments) {}

  /** Call it outside any transaction. */
  append(bytes: Buffer): void {
    const length = this.length + bytes.length;
    if (!this.writer && length > MOST_SHARED_BYTES) this.spill();
    if (this.writer) this.writer.append(bytes);
    else {
      if (length > this.memory.length) this.grow(length);
      this.memory.set(bytes, this.length);
    }
    this.length = length;
  }

  overwrite(offset: number, bytes: Buffer): void {
    if (this.writer) this.writer.overwrite(offset, bytes);
    else this.memory.set(bytes, offset);
  }

  read(offset: number, out: Buffer): void {
    if (this.writer) this.writer.read(offset, out);
    else this.memory.copy(out, 0, offset, offset + out.length);
  }

  /** The patch as a segment. Call it in the transaction that uses the result. If that fails, the patch can go on. */
  store(): Data {
    return this.writer ? this.segments.finish(this.writer) : this.segments.create(this.memory.subarray(0, this.length));
  }

  /** Ends the patch. `stored` says whether a committed transaction holds the result of `store`. */
  close(stored: boolean): void {
    if (this.writer && stored) this.segments.end(this.writer);
    else if (this.writer) this.segments.abandon(this.writer);
    this.writer = undefined;
    this.releaseMemory();
  }

  private grow(length: number): void {
    const borrowed = spare.pop();
    const larger = borrowed ?? Buffer.allocUnsafe(Math.min(MOST_SHARED_BYTES, Math.max(length, 4 * this.length)));
    if (borrowed) lent.add(borrowed);
    if (this.length > 0) this.memory.copy(larger, 0, 0, this.length);
    this.memory = larger;
  }

  private releaseMemory(): void {
    if (lent.delete(this.memory)) spare.push(this.memory);
    this.memory = NO_BYTES;
  }

  private spill(): void {
    const writer = this.segments.begin();
    try {
      writer.append(this.memory.subarray(0, this.length));
    } catch (error) {
      this.segments.abandon(writer);
      throw error;
    }
    this.writer = writer;
    this.releaseMemory();
  }
}
