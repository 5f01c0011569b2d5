// Integers up to 2^53 - 1 in base 128, low digit first, with the top bit of each byte set when another follows.
// A tagged varint gives the low bits of its first byte to a small tag, and keeps the full range for its value.

import { YoreError } from '../errors.js';

const MORE = 0x80;
const DIGIT_BITS = 7;
const MAX_BYTES = 9;

export class VarintWriter {
  private buffer = Buffer.allocUnsafe(64);
  private size = 0;

  /** The caller passes a safe, non-negative `value` and a `tag` that fits in `tagBits`, which is at most 7. */
  write(value: number, tag = 0, tagBits = 0): void {
    if (this.size + MAX_BYTES > this.buffer.length) this.buffer = Buffer.concat([this.buffer], this.buffer.length * 2);
    const base = MORE >> tagBits;
    let byte = ((value % base) << tagBits) | tag;
    for (let rest = Math.floor(value / base); rest > 0; rest = Math.floor(rest / MORE)) {
      this.buffer[this.size++] = byte | MORE;
      byte = rest % MORE;
    }
    this.buffer[this.size++] = byte;
  }

  /** A view of what has been written. */
  get bytes(): Buffer {
    return this.buffer.subarray(0, this.size);
  }
}

/** Throws BAD_DELTA on a varint that is cut short, padded with a zero digit, or too large. */
export class VarintReader {
  /** The tag of the last value read. */
  tag = 0;

  constructor(
    private readonly bytes: Uint8Array,
    private position = 0,
  ) {}

  get done(): boolean {
    return this.position === this.bytes.length;
  }

  /** A second reader, `count` varints further on. */
  after(count: number): VarintReader {
    const reader = new VarintReader(this.bytes, this.position);
    for (let left = count; left > 0;) if (reader.nextByte() < MORE) left--;
    return reader;
  }

  read(tagBits = 0): number {
    let byte = this.nextByte();
    this.tag = byte & ((1 << tagBits) - 1);
    let value = (byte & ~MORE) >> tagBits;
    for (let scale = 1 << (DIGIT_BITS - tagBits); byte >= MORE; scale *= MORE) {
      byte = this.nextByte();
      value += (byte & ~MORE) * scale;
      if (byte === 0 || value > Number.MAX_SAFE_INTEGER || scale > Number.MAX_SAFE_INTEGER) {
        throw new YoreError('BAD_DELTA', 'the delta holds a malformed number');
      }
    }
    return value;
  }

  private nextByte(): number {
    const byte = this.bytes[this.position++];
    if (byte === undefined) throw new YoreError('BAD_DELTA', 'the delta is cut short');
    return byte;
  }
}
