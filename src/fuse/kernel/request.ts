import type { Caller, Name, Timestamp } from '../../volume/file-system.js';
import { IN_HEADER_BYTES, MESSAGE_BYTES } from './protocol.js';

const TWO_TO_32 = 2 ** 32;

/**
 * The request being served. The next request overwrites the buffer, so a handler must copy any bytes that it keeps.
 * Offsets count from the end of `fuse_in_header`.
 */
export class Request {
  readonly buffer = Buffer.alloc(MESSAGE_BYTES);
  private readonly view = new DataView(this.buffer.buffer, this.buffer.byteOffset, MESSAGE_BYTES);

  /** The whole request, with its header. */
  get message(): Buffer {
    return this.buffer.subarray(0, this.view.getUint32(0, true));
  }

  get opcode(): number {
    return this.view.getUint32(4, true);
  }

  /** The id that the reply must quote, in halves because it may need all 64 bits. */
  get idLow(): number {
    return this.view.getInt32(8, true);
  }

  get idHigh(): number {
    return this.view.getInt32(12, true);
  }

  get ino(): number {
    return this.u64(16 - IN_HEADER_BYTES);
  }

  /** The calling thread. */
  get pid(): number {
    return this.view.getUint32(32, true);
  }

  get caller(): Caller {
    const { view } = this;
    return { uid: view.getUint32(24, true), gid: view.getUint32(28, true), pid: view.getUint32(32, true) };
  }

  u32(at: number): number {
    return this.view.getUint32(IN_HEADER_BYTES + at, true);
  }

  /** Rounded beyond 2^53, which is far past any size or offset that the volume takes. */
  u64(at: number): number {
    return this.u32(at + 4) * TWO_TO_32 + this.u32(at);
  }

  /** Rounded beyond 2^53. */
  i64(at: number): number {
    return (this.u32(at + 4) | 0) * TWO_TO_32 + this.u32(at);
  }

  timestamp(secAt: number, nsecAt: number): Timestamp {
    return { sec: this.i64(secAt), nsec: this.u32(nsecAt) };
  }

  /** A string that ends at a NUL. What follows it starts at `at + name.length + 1`. */
  name(at: number): Name {
    const start = IN_HEADER_BYTES + at;
    return this.buffer.toString('latin1', start, this.buffer.indexOf(0, start));
  }

  bytes(at: number, length: number): Buffer {
    return this.buffer.subarray(IN_HEADER_BYTES + at, IN_HEADER_BYTES + at + length);
  }
}
