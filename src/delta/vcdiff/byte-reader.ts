import { YoreError } from '../../errors.js';

/** Enough for 64 bits. */
export const MAX_INTEGER_BYTES = 10;

export function damaged(fault: string): YoreError {
  return new YoreError('BAD_DELTA', `the delta is damaged: ${fault}; get or make it again`);
}

export function truncated(): YoreError {
  return new YoreError('BAD_DELTA', 'the delta is truncated; get or make it again');
}

/** Reads bytes in order, and throws what `overrun` gives at their end. */
export class ByteReader {
  position = 0;

  constructor(
    private readonly input: Uint8Array,
    private readonly overrun: () => YoreError,
  ) {}

  get left(): number {
    return this.input.length - this.position;
  }

  byte(): number {
    if (this.left === 0) throw this.overrun();
    return this.input[this.position++]!;
  }

  bytes(length: number): Uint8Array {
    if (length > this.left) throw this.overrun();
    return this.input.subarray(this.position, (this.position += length));
  }

  integer(): number {
    let value = 0;
    for (let i = 0; i < MAX_INTEGER_BYTES; i++) {
      const byte = this.byte();
      value = value * 0x80 + (byte & 0x7f);
      if (value > Number.MAX_SAFE_INTEGER) break;
      if (byte < 0x80) return value;
    }
    throw damaged('it claims an absurd size, beyond 2^53');
  }
}
