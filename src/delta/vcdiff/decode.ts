import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { YoreError } from '../../errors.js';
import { AddressCache } from './address-cache.js';
import { adler32 } from './adler32.js';
import { ByteReader, damaged } from './byte-reader.js';
import type { Chunks } from './chunk-queue.js';
import { ADD, CODE_TABLE, RUN } from './code-table.js';
import type { ReadRange, Source } from './format.js';
import { parseWindows, type Window, wrongSource } from './parse.js';

const BLOCK_BYTES = 16 * 1024;
const CACHED_BLOCKS = 1024;

export interface Decoding {
  readonly delta: Chunks;
  readonly source: Source;
  /** Reads what has been yielded so far. Without it, windows that copy from earlier ones (VCD_TARGET) are refused. */
  readonly readTarget?: ReadRange | undefined;
}

/** Yields the target a window at a time, each after its checksum has passed. Throws BAD_DELTA. */
export async function* decodeVcdiff({ delta, source, readTarget }: Decoding): AsyncIterable<Uint8Array> {
  const cachedSource = cached(source);
  const hash = createHash('sha256');
  let expected = '';
  for await (const window of parseWindows(delta, source.length, (sha256) => (expected = sha256))) {
    const file = window.segment.inTarget
      ? readTarget && cached({ length: window.start, read: readTarget })
      : cachedSource;
    if (!file)
      throw new YoreError('BAD_DELTA', 'the delta copies from its own earlier output, so the output must be a file');
    const bytes = decodeWindow(window, file);
    if (expected) hash.update(bytes);
    yield bytes;
  }
  if (!hash.digest('hex').startsWith(expected))
    throw wrongSource('the output fails its SHA-256 (or the delta is damaged)');
}

/** The length of the target. Finds a truncated delta or an absurd size without building anything. */
export async function measureVcdiff(delta: Chunks, sourceLength: number): Promise<number> {
  let length = 0;
  for await (const window of parseWindows(delta, sourceLength)) length += window.length;
  return length;
}

/** `file` is the one that holds the window's segment. */
function decodeWindow(window: Window, file: Source): Uint8Array {
  const { segment } = window;
  const overrun = (): YoreError => damaged('an instruction reads past the end of its window');
  const data = new ByteReader(window.data, overrun);
  const instructions = new ByteReader(window.instructions, overrun);
  const addresses = new ByteReader(window.addresses, overrun);
  const cache = new AddressCache();
  const target = Buffer.alloc(window.length);
  let at = 0;

  /** Addresses count through the segment and on into the window. */
  const copy = (address: number, size: number): void => {
    if (address < 0 || address >= segment.length + at) throw damaged('a copy reads bytes that do not exist yet');
    const outside = Math.max(Math.min(size, segment.length - address), 0);
    if (outside > 0) {
      const end = segment.offset + address + outside;
      if (end > file.length) throw wrongSource(`it has ${file.length} bytes, and the delta needs at least ${end}`);
      target.set(file.read(end - outside, outside), at);
    }
    if (outside < size) repeat(target, address + outside - segment.length, at + outside, at + size);
  };

  while (instructions.left > 0) {
    for (const { type, size: fixedSize, mode } of CODE_TABLE[instructions.byte()]!) {
      const size = fixedSize === 0 ? instructions.integer() : fixedSize;
      if (size > target.length - at) throw damaged('an instruction writes past the end of its window');
      if (type === ADD) target.set(data.bytes(size), at);
      else if (type === RUN) target.fill(data.byte(), at, at + size);
      else copy(cache.decode(mode, segment.length + at, addresses), size);
      at += size;
    }
  }
  if (at < target.length || data.left > 0 || addresses.left > 0) throw damaged('a window has too few instructions');
  if (window.checksum !== undefined && window.checksum !== adler32(target)) {
    const fault = `the window at byte ${window.start} of the output fails its checksum`;
    throw segment.length === 0 ? damaged(fault) : wrongSource(`${fault} (or the delta is damaged)`);
  }
  return target;
}

/** Copies as if byte by byte, so that an overlap repeats. Each pass doubles what the next may take. */
function repeat(bytes: Uint8Array, from: number, start: number, end: number): void {
  for (let at = start; at < end; at += at - from) bytes.copyWithin(at, from, from + Math.min(at - from, end - at));
}

/** Serves short reads from memory, as a window may make a million of them. */
function cached(file: Source): Source {
  const blocks = new LRUCache<number, Uint8Array>({ max: CACHED_BLOCKS });
  const read: ReadRange = (offset, length) => {
    const within = offset % BLOCK_BYTES;
    if (within + length > BLOCK_BYTES) return file.read(offset, length);
    const start = offset - within;
    let block = blocks.get(start);
    if (block === undefined) {
      block = new Uint8Array(file.read(start, Math.min(BLOCK_BYTES, file.length - start)));
      blocks.set(start, block);
    }
    return block.subarray(within, within + length);
  };
  return { length: file.length, read };
}
