/** Reads a whole file into memory, but never more than a stated number of bytes. docs/conformance.md lists the limits. */
import fs from 'node:fs';
import { open } from 'node:fs/promises';
import { YoreError } from '../errors.js';

const PIECE_BYTES = 64 * 1024;
/** Node refuses a single read of 2 GiB. */
const MOST_READ_BYTES = 2 ** 30;
/** Without O_NONBLOCK, opening a FIFO waits for a writer before it can be refused. */
const WITHOUT_WAITING = fs.constants.O_RDONLY | fs.constants.O_NONBLOCK;

export interface ReadOptions {
  /** Also accept a pipe or a device, and wait for its end. For paths that the user gives. */
  readonly allowStreams?: boolean;
}

/** A limit as the manual writes it, such as `64 KiB`. */
export function formatLimit(bytes: number): string {
  const power = [3, 2, 1].find((exponent) => bytes > 0 && bytes % 1024 ** exponent === 0);
  return power ? `${bytes / 1024 ** power} ${' KMG'[power]}iB` : `${bytes} bytes`;
}

/**
 * Gathers a file's bytes. The size from `stat` is only a first guess: files grow, and pipes and /proc claim to be
 * empty.
 */
class LimitedBuffer {
  private bytes: Buffer;
  private length = 0;

  constructor(
    private readonly path: string,
    private readonly limit: number,
    stats: fs.Stats,
    { allowStreams = false }: ReadOptions,
  ) {
    if (stats.isDirectory()) throw new YoreError('EISDIR', `${path} is a folder, not a file`);
    if (!stats.isFile() && !allowStreams) throw new YoreError('EINVAL', `${path} is not a regular file`);
    this.check(stats.size);
    // The spare byte lets the read that finds the end do so without growing the buffer.
    this.bytes = Buffer.allocUnsafe(Math.min(stats.size || PIECE_BYTES, limit) + 1);
  }

  /** Where the next read goes. Never empty. */
  get free(): Buffer {
    return this.bytes.subarray(this.length, this.length + MOST_READ_BYTES);
  }

  get filled(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Notes that `count` bytes were read into `free`. Returns false at the end of the file. */
  advance(count: number): boolean {
    this.check((this.length += count));
    if (this.length === this.bytes.length)
      this.bytes = Buffer.concat([this.bytes], Math.min(2 * this.length, this.limit + 1));
    return count > 0;
  }

  private check(size: number): void {
    if (size > this.limit)
      throw new YoreError('EFBIG', `${this.path} is larger than the limit of ${formatLimit(this.limit)}`);
  }
}

/**
 * The bytes of a file. Throws EFBIG if there are more than `limit`, EISDIR for a folder, EINVAL for anything else that
 * is not a regular file, and Node's own errors, such as ENOENT, as they are.
 */
export function readLimitedSync(path: string, limit: number, options: ReadOptions = {}): Buffer {
  const fd = fs.openSync(path, options.allowStreams ? 'r' : WITHOUT_WAITING);
  try {
    const buffer = new LimitedBuffer(path, limit, fs.fstatSync(fd), options);
    while (buffer.advance(fs.readSync(fd, buffer.free)));
    return buffer.filled;
  } finally {
    fs.closeSync(fd);
  }
}

/** Like `readLimitedSync`, without blocking the thread. */
export async function readLimited(path: string, limit: number, options: ReadOptions = {}): Promise<Buffer> {
  const file = await open(path, options.allowStreams ? 'r' : WITHOUT_WAITING);
  try {
    const buffer = new LimitedBuffer(path, limit, await file.stat(), options);
    while (buffer.advance((await file.read({ buffer: buffer.free })).bytesRead));
    return buffer.filled;
  } finally {
    await file.close();
  }
}
