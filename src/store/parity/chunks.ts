/** Reads runs of blocks from a disk that may be failing. A block that cannot be read does not spoil the others. */
import fs from 'node:fs';
import { promisify } from 'node:util';
import { codeOf } from '../../errors.js';
import { BLOCK_BYTES } from './group.js';

declare const WebAssembly: { Memory: new (pages: { initial: number }) => { buffer: ArrayBuffer } };

export const CHUNK_BYTES = 512 * 1024;
const WASM_PAGE_BYTES = 64 * 1024;
/** What a disk or a file system with checksums answers for bytes that it has lost. EUCLEAN has no name in Node. */
const UNREADABLE = new Set(['EIO', 'EBADMSG', 'EILSEQ', 'EUCLEAN', 'Unknown system error -117']);

const read = promisify(fs.read);
const alignedBuffers: Buffer[] = [];

export function isUnreadable(error: unknown): boolean {
  return UNREADABLE.has(codeOf(error) ?? '');
}

/** Consecutive blocks of a file, as far as each could be read. */
export class Chunk {
  private readonly lengths: number[];

  /** `position` and the length of `space` are multiples of the block size. `count` bytes of it have been read. */
  constructor(
    readonly position: number,
    private readonly space: Buffer,
    count = 0,
  ) {
    this.lengths = Array.from({ length: space.length / BLOCK_BYTES }, (_, i) =>
      Math.max(0, Math.min(BLOCK_BYTES, count - i * BLOCK_BYTES)),
    );
  }

  get end(): number {
    return this.position + this.space.length;
  }

  /** What could be read of the block at a position in the file. */
  block(position: number): Buffer {
    const offset = position - this.position;
    return this.space.subarray(offset, offset + (this.lengths[offset / BLOCK_BYTES] ?? 0));
  }

  /** Replaces the start of a block. */
  patch(position: number, bytes: Buffer): void {
    const offset = position - this.position;
    this.space.set(bytes, offset);
    this.lengths[offset / BLOCK_BYTES] = Math.max(this.block(position).length, bytes.length);
  }

  /** The whole chunk, with zeros for what could not be read. */
  padded(): Buffer {
    this.lengths.forEach((length, i) => this.space.fill(0, i * BLOCK_BYTES + length, (i + 1) * BLOCK_BYTES));
    return this.space;
  }

  /** A range of the file, or undefined if some of it could not be read. */
  slice(start: number, end: number): Buffer | undefined {
    for (let at = start - (start % BLOCK_BYTES); at < end; at += BLOCK_BYTES)
      if (this.block(at).length < Math.min(BLOCK_BYTES, end - at)) return undefined;
    return this.space.subarray(start - this.position, end - this.position);
  }
}

function roundUpToBlock(bytes: number): number {
  return Math.ceil(bytes / BLOCK_BYTES) * BLOCK_BYTES;
}

/** Calls `work` with a descriptor of a file, or returns undefined if the file is missing. */
export function withOpenFile<T>(file: string, work: (fd: number) => T): T | undefined {
  let fd: number;
  try {
    fd = fs.openSync(file, 'r');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
  try {
    return work(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** The count of bytes read, or undefined if the disk could not read them. */
export function readUnlessFailing(fd: number, out: Buffer, position: number): number | undefined {
  try {
    return fs.readSync(fd, out, 0, out.length, position);
  } catch (error) {
    if (isUnreadable(error)) return undefined;
    throw error;
  }
}

function readBlockByBlock(fd: number, position: number, space: Buffer): Chunk {
  const chunk = new Chunk(position, space);
  for (let offset = 0; offset < space.length; offset += BLOCK_BYTES) {
    const block = space.subarray(offset, offset + BLOCK_BYTES);
    chunk.patch(position + offset, block.subarray(0, readUnlessFailing(fd, block, position + offset) ?? 0));
  }
  return chunk;
}

/** A read that stops short has met either the end of the file or a bad block, and only the file's size tells which. */
function chunkAfterRead(fd: number, position: number, space: Buffer, count: number | undefined): Chunk {
  const isComplete = count !== undefined && (count === space.length || position + count >= fs.fstatSync(fd).size);
  return isComplete ? new Chunk(position, space, count) : readBlockByBlock(fd, position, space);
}

/** The blocks that hold a range. */
export function readChunkSync(fd: number, start: number, end: number): Chunk {
  const position = start - (start % BLOCK_BYTES);
  const space = Buffer.allocUnsafeSlow(roundUpToBlock(end) - position);
  return chunkAfterRead(fd, position, space, readUnlessFailing(fd, space, position));
}

/** O_DIRECT needs memory that begins at a page, and Node offers that only as WebAssembly's. */
function alignedBuffer(): Buffer {
  return alignedBuffers.pop() ?? Buffer.from(new WebAssembly.Memory({ initial: CHUNK_BYTES / WASM_PAGE_BYTES }).buffer);
}

/** Opens a file so that reads come from the disk and not from the kernel's cache, if that can be done here. */
function openDirect(path: string): { fd: number; buffer: Buffer } | undefined {
  let [fd, buffer]: [number?, Buffer?] = [];
  try {
    buffer = alignedBuffer();
    fd = fs.openSync(path, fs.constants.O_RDONLY | fs.constants.O_DIRECT);
    // Some file systems accept the flag and then refuse each read.
    readUnlessFailing(fd, buffer.subarray(0, BLOCK_BYTES), 0);
    return { fd, buffer };
  } catch {
    if (fd !== undefined) fs.closeSync(fd);
    if (buffer) alignedBuffers.push(buffer);
    return undefined;
  }
}

/** The blocks from `start` to `end`. Each chunk is valid until the next is asked for. Throws ENOENT for a missing file. */
export async function* readChunks(
  path: string,
  { start, end }: { start: number; end: number },
  source: 'cache' | 'disk',
): AsyncGenerator<Chunk> {
  const direct = source === 'disk' ? openDirect(path) : undefined;
  const fd = direct?.fd ?? fs.openSync(path, 'r');
  try {
    const buffer = direct?.buffer ?? Buffer.allocUnsafeSlow(Math.min(CHUNK_BYTES, roundUpToBlock(end - start)));
    for (let position = start; position < end; position += CHUNK_BYTES) {
      const space = buffer.subarray(0, roundUpToBlock(end - position));
      const result = await read(fd, space, 0, space.length, position).catch((error: unknown) => {
        if (!isUnreadable(error)) throw error;
      });
      yield chunkAfterRead(fd, position, space, result?.bytesRead);
    }
  } finally {
    fs.closeSync(fd);
    if (direct) alignedBuffers.push(direct.buffer);
  }
}
