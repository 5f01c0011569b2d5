/** protobufjs's reader and writer, set up for records whose 64-bit fields are numbers and that are written in place. */
import protobuf from 'protobufjs';

const MAX_VARINT_BYTES = 10;
/** Up to this length, a loop copies bytes sooner than a call into Node does. */
const SHORT_BYTES = 64;
/** A buffer that one large record has grown is not kept. */
const MOST_KEPT_BYTES = 1024 * 1024;

/** protobufjs has a switch to read 64 bits as numbers, but the switch is global to the process. */
export class RecordReader extends protobuf.BufferReader {
  private varint(): number {
    let value = 0;
    for (let scale = 1; this.pos < this.len; scale *= 128) {
      const byte = this.buf[this.pos++]!;
      value += (byte & 127) * scale;
      // A small result must be a small integer again, or every record that holds it would box it.
      if (byte < 128) return value < 0x40000000 ? value | 0 : value;
    }
    throw new RangeError('a record ends inside a number');
  }

  override uint64(): protobuf.Long {
    return this.varint() as unknown as protobuf.Long;
  }

  override sint64(): protobuf.Long {
    if (this.pos >= this.len) throw new RangeError('a record ends before a number');
    const first = this.buf[this.pos++]!;
    const half = ((first & 127) >> 1) + (first < 128 ? 0 : 64 * this.varint());
    return (first & 1 ? -half - 1 : half) as unknown as protobuf.Long;
  }

  /** A copy, since the bytes being read may be reused. */
  override bytes(): Buffer {
    const length = this.uint32();
    const { buf, pos } = this;
    if (pos + length > this.len) throw new RangeError('a record ends inside a field');
    const copy = Buffer.allocUnsafe(length);
    if (length > SHORT_BYTES) copy.set(buf.subarray(pos, pos + length));
    else for (let i = 0; i < length; i++) copy[i] = buf[pos + i]!;
    this.pos = pos + length;
    return copy;
  }
}

/** Writes records one after another into a buffer that it reuses. */
export class RecordWriter extends protobuf.BufferWriter {
  declare buf: Buffer;
  declare pos: number;

  /** Starts again at the beginning. */
  clear(): this {
    if (this.buf.length > MOST_KEPT_BYTES) this.buf = Buffer.allocUnsafeSlow(MOST_KEPT_BYTES);
    this.pos = 0;
    return this;
  }

  /** Ensures that `count` bytes fit at `pos`. This may replace `buf`. */
  reserve(count: number): void {
    if (this.pos + count <= this.buf.length) return;
    const larger = Buffer.allocUnsafeSlow(Math.max(2 * this.buf.length, this.pos + count));
    this.buf.copy(larger, 0, 0, this.pos);
    this.buf = larger;
  }

  override uint64(value: number): this {
    this.reserve(MAX_VARINT_BYTES);
    const { buf } = this;
    let rest = value;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buf[this.pos++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buf[this.pos++] = (rest & 127) | 128;
    buf[this.pos++] = rest;
    return this;
  }

  /** Zigzag encoding. The first byte, with the sign, is made separately, since twice the value may exceed 2^53. */
  override sint64(value: number): this {
    const half = value < 0 ? -value - 1 : value;
    this.reserve(1);
    this.buf[this.pos++] = (half % 64) * 2 + (value < 0 ? 1 : 0) + (half < 64 ? 0 : 128);
    return half < 64 ? this : this.uint64(Math.floor(half / 64));
  }

  /** A string is taken as latin1: one byte in each character. */
  override bytes(value: Uint8Array | string): this {
    return this.uint64(value.length).append(value);
  }

  /** Like `bytes`, with no length before them. */
  append(value: Uint8Array | string): this {
    const { length } = value;
    this.reserve(length);
    const { buf, pos } = this;
    if (typeof value !== 'string') buf.set(value, pos);
    else if (length > SHORT_BYTES) buf.write(value, pos, length, 'latin1');
    else for (let i = 0; i < length; i++) buf[pos + i] = value.charCodeAt(i);
    this.pos = pos + length;
    return this;
  }
}
