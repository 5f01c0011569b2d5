import type { Attributes, Entry, Name } from '../../volume/file-system.js';
import { DIRENT_BYTES, ENTRY_OUT_BYTES, OUT_HEADER_BYTES } from './protocol.js';

const TWO_TO_32 = 2 ** 32;
const RECORD_ALIGNMENT = 8;
/** A `DT_*` value is the mode's type bits, moved down by this much. */
const TYPE_SHIFT = 12;
/** `st_blksize`. Programs size their buffers by it, and each buffer they write is a round trip. */
const PREFERRED_IO_BYTES = 128 << 10;

export function direntBytes(name: Name): number {
  return Math.ceil((DIRENT_BYTES + name.length) / RECORD_ALIGNMENT) * RECORD_ALIGNMENT;
}

/** A message to the kernel, built field by field in the order of its struct. */
export class Reply {
  readonly buffer: Buffer;
  private readonly view: DataView;
  private end = OUT_HEADER_BYTES;

  constructor(capacity: number) {
    this.buffer = Buffer.alloc(capacity);
    this.view = new DataView(this.buffer.buffer, this.buffer.byteOffset, capacity);
  }

  get bodyBytes(): number {
    return this.end - OUT_HEADER_BYTES;
  }

  clear(): void {
    this.end = OUT_HEADER_BYTES;
  }

  /** Fills in `fuse_out_header` and returns the message's length. `status` is 0, a negative errno or a notification. */
  seal(status: number, idLow: number, idHigh: number): number {
    const { view } = this;
    view.setUint32(0, this.end, true);
    view.setInt32(4, status, true);
    view.setInt32(8, idLow, true);
    view.setInt32(12, idHigh, true);
    return this.end;
  }

  u16(value: number): this {
    this.view.setUint16(this.end, value, true);
    return this.advance(2);
  }

  u32(value: number): this {
    this.view.setUint32(this.end, value, true);
    return this.advance(4);
  }

  /** Signed or not: each half is stored modulo 2^32, which gives two's complement. */
  int64(value: number): this {
    return this.u32(value).u32(Math.floor(value / TWO_TO_32));
  }

  zeros(count: number): this {
    // Counts are small, and a loop is cheaper than a call to `fill`.
    for (let i = 0; i < count; i++) this.buffer[this.end + i] = 0;
    return this.advance(count);
  }

  name(name: Name): this {
    return this.advance(this.buffer.write(name, this.end, 'latin1'));
  }

  bytes(bytes: Buffer): this {
    return this.advance(bytes.copy(this.buffer, this.end));
  }

  /** The next `length` bytes of the buffer. The caller fills them directly, and then calls `advance`. */
  space(length: number): Buffer {
    return this.buffer.subarray(this.end, this.end + length);
  }

  advance(count: number): this {
    this.end += count;
    return this;
  }

  /** `fuse_attr_out` */
  attributes(attributes: Attributes, cacheSeconds: number): this {
    return this.int64(cacheSeconds).int64(0).attr(attributes);
  }

  /**
   * `fuse_entry_out`. The generation is always 0, since a number that the kernel knows is not given to another file.
   */
  entry(attributes: Attributes, cacheSeconds: number): this {
    return this.int64(attributes.ino).int64(0).int64(cacheSeconds).int64(cacheSeconds).int64(0).attr(attributes);
  }

  /** `fuse_entry_out` without an inode: a miss in a lookup, and "ask if you need it" in a listing. */
  noEntry(cacheSeconds: number): this {
    this.int64(0).int64(0).int64(cacheSeconds);
    return this.zeros(ENTRY_OUT_BYTES - 24);
  }

  /** `fuse_open_out` */
  opened(handle: number, flags: number): this {
    return this.int64(handle).u32(flags).u32(0);
  }

  /** `fuse_dirent`. `next` is the offset at which the listing goes on. */
  dirent({ name, ino, type }: Entry, next: number): this {
    this.int64(ino).int64(next).u32(name.length);
    this.u32(type >> TYPE_SHIFT).name(name);
    return this.zeros(direntBytes(name) - DIRENT_BYTES - name.length);
  }

  /** `fuse_attr` */
  private attr({ ino, size, blocks, atime, mtime, ctime, mode, nlink, uid, gid, rdev }: Attributes): this {
    this.int64(ino).int64(size).int64(blocks);
    this.int64(atime.sec).int64(mtime.sec).int64(ctime.sec);
    this.u32(atime.nsec).u32(mtime.nsec).u32(ctime.nsec);
    return this.u32(mode).u32(nlink).u32(uid).u32(gid).u32(rdev).u32(PREFERRED_IO_BYTES).u32(0);
  }
}
