const FIRST_CAPACITY = 64;

/** How many bytes `ByteWriter.integer` takes for `value`. */
export function integerLength(value: number): number {
  let length = 1;
  for (let limit = 0x80; value >= limit; limit *= 0x80) length++;
  return length;
}

/** A buffer that grows as it is written. */
export class ByteWriter {
  length = 0;
  private buffer = Buffer.alloc(FIRST_CAPACITY);

  byte(value: number): void {
    this.reserve(1);
    this.buffer[this.length++] = value;
  }

  bytes(values: ArrayLike<number>): void {
    this.reserve(values.length);
    this.buffer.set(values, this.length);
    this.length += values.length;
  }

  /** Writes base 128, the most significant digit first, with the high bit set on all but the last. */
  integer(value: number): void {
    const length = integerLength(value);
    this.reserve(length);
    for (let i = length - 1, rest = value; i >= 0; i--, rest = Math.floor(rest / 0x80)) {
      this.buffer[this.length + i] = (rest % 0x80) | (i === length - 1 ? 0 : 0x80);
    }
    this.length += length;
  }

  written(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(more: number): void {
    if (this.length + more <= this.buffer.length) return;
    const larger = Buffer.alloc(Math.max(2 * this.buffer.length, this.length + more));
    larger.set(this.written());
    this.buffer = larger;
  }
}
