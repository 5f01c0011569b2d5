/**
 * A parity group: the checksums and the parity of some extents of the store's files. Numbers are little-endian.
 *
 *     group  = crc:4 headerSize:4 stripes:4 extentCount:4 extent* blockCrc:4* stripeCrc:4* parity
 *     extent = start:7 length:4 nameSize:1 name
 *
 * The extents are cut into blocks, which are dealt to the stripes round-robin, so that neighbours never share a stripe.
 * A stripe's parity is the XOR of its blocks, each padded with zeros. The checksums tell which block is bad, and the
 * parity then gives one bad block of each stripe back. Zeros at the end of the parity are left out of the file.
 */
import { crc32 } from '../crc.js';

/** The size of a disk's sector or a file system's block, which is how much a small fault destroys. */
export const BLOCK_BYTES = 4096;
/** The bytes of a group that say how long its header is. */
export const PREFIX_BYTES = 16;
const BLOCKS_PER_STRIPE = 32;
/** A lost tail or a misaligned fault of one block's size touches two blocks. */
const LEAST_STRIPES = 2;
const EXTENT_HEADER_BYTES = 12;
const SUM_BYTES = 4;
/** A repair writes to these names, so a group may hold no others. */
const COVERED_NAME = /^(files\/\d+|db\/(\d+\.(ldb|log)|MANIFEST-\d+))$/;

/** A range of bytes that never change. `file` is a path within the store, and `start` a multiple of the block size. */
export interface Extent {
  readonly file: string;
  readonly start: number;
  readonly end: number;
}

export interface Block {
  /** The block's index among all blocks of the group. */
  readonly index: number;
  readonly file: string;
  readonly position: number;
  /** Less than the block size only at the end of an extent. */
  readonly length: number;
}

export function isCoverable(file: string): boolean {
  return COVERED_NAME.test(file);
}

export function blockCount({ start, end }: Extent): number {
  return Math.ceil((end - start) / BLOCK_BYTES);
}

export function totalBlocks(extents: readonly Extent[]): number {
  return extents.reduce((sum, extent) => sum + blockCount(extent), 0);
}

/** Roughly the size of an extent's own group. */
export function estimateGroupBytes(extent: Extent): number {
  return Math.max(LEAST_STRIPES + 1, Math.ceil(blockCount(extent) / BLOCKS_PER_STRIPE)) * BLOCK_BYTES;
}

/** XORs `source` into the start of `target`. */
export function xorInto(target: Buffer, source: Buffer): void {
  const words = (target.byteOffset | source.byteOffset) % 4 === 0 ? source.length >>> 2 : 0;
  if (words > 0) {
    const to = new Int32Array(target.buffer, target.byteOffset, words);
    const from = new Int32Array(source.buffer, source.byteOffset, words);
    for (let i = 0; i < words; i++) to[i]! ^= from[i]!;
  }
  for (let i = words * 4; i < source.length; i++) target[i]! ^= source[i]!;
}

/** The header of a group: which blocks it covers, and what their checksums are. */
export class Group {
  private readonly blocks: number;

  private constructor(
    readonly extents: readonly Extent[],
    readonly stripes: number,
    private readonly sums: Buffer,
    /** Where the parity of the first stripe lies in the group's file. */
    readonly parityStart: number,
  ) {
    this.blocks = totalBlocks(extents);
  }

  static headerBytes(prefix: Buffer): number {
    return prefix.length < PREFIX_BYTES ? 0 : prefix.readUInt32LE(4);
  }

  /** Returns undefined unless `bytes` begin with a sound header. */
  static parse(bytes: Buffer): Group | undefined {
    const size = Group.headerBytes(bytes);
    if (size < PREFIX_BYTES || size > bytes.length || crc32(bytes.subarray(4, size)) !== bytes.readUInt32LE(0))
      return undefined;
    const [stripes, count] = [bytes.readUInt32LE(8), bytes.readUInt32LE(12)];
    const extents: Extent[] = [];
    let at = PREFIX_BYTES;
    while (extents.length < count && at + EXTENT_HEADER_BYTES <= size) {
      const start = bytes.readUInt8(at) + 256 * bytes.readUIntLE(at + 1, 6);
      const end = start + bytes.readUInt32LE(at + 7);
      const nameStart = at + EXTENT_HEADER_BYTES;
      at = nameStart + bytes.readUInt8(at + 11);
      extents.push({ file: bytes.toString('latin1', nameStart, at), start, end });
    }
    const isConsistent = stripes > 0 && at + SUM_BYTES * (totalBlocks(extents) + stripes) === size;
    if (!isConsistent || !extents.every(({ file }) => isCoverable(file))) return undefined;
    return new Group(extents, stripes, Buffer.from(bytes.subarray(at, size)), size);
  }

  /** The blocks of `file` that begin in a range. */
  *blocksIn(file: string, from: number, to: number): Generator<Block> {
    let first = 0;
    for (const extent of this.extents) {
      if (extent.file === file) {
        const count = Math.min(blockCount(extent), Math.ceil((to - extent.start) / BLOCK_BYTES));
        for (let i = Math.max(0, Math.ceil((from - extent.start) / BLOCK_BYTES)); i < count; i++)
          yield blockAt(extent, first, i);
      }
      first += blockCount(extent);
    }
  }

  stripeOf(block: Block): number {
    return block.index % this.stripes;
  }

  /** The other blocks of a block's stripe. */
  *siblingsOf(block: Block): Generator<Block> {
    let [first, index] = [0, this.stripeOf(block)];
    for (const extent of this.extents) {
      const end = first + blockCount(extent);
      for (; index < end; index += this.stripes) if (index !== block.index) yield blockAt(extent, first, index - first);
      first = end;
    }
  }

  /** Whether `bytes` begin with exactly what the block held. */
  isSoundBlock({ index, length }: Block, bytes: Buffer): boolean {
    return bytes.length >= length && crc32(bytes.subarray(0, length)) === this.sums.readUInt32LE(index * SUM_BYTES);
  }

  /** Whether the parity of every stripe is sound, given the group's whole file. */
  hasSoundParity(file: Buffer): boolean {
    const parity = Buffer.concat([file.subarray(this.parityStart)], this.stripes * BLOCK_BYTES);
    for (let stripe = 0; stripe < this.stripes; stripe++)
      if (crc32(stripeIn(parity, stripe)) !== this.sums.readUInt32LE((this.blocks + stripe) * SUM_BYTES)) return false;
    return true;
  }
}

function blockAt({ file, start, end }: Extent, firstIndex: number, i: number): Block {
  const position = start + i * BLOCK_BYTES;
  return { index: firstIndex + i, file, position, length: Math.min(BLOCK_BYTES, end - position) };
}

function stripeIn(parity: Buffer, stripe: number): Buffer {
  return parity.subarray(stripe * BLOCK_BYTES, (stripe + 1) * BLOCK_BYTES);
}

/** Makes a group's file from the bytes of its extents, which must come in order. */
export class GroupEncoder {
  private readonly stripes: number;
  private readonly parity: Buffer;
  private readonly sums: number[] = [];

  constructor(private readonly extents: readonly Extent[]) {
    // One stripe is left out to pay for the header, so that the whole group takes about a 32nd of what it covers.
    this.stripes = Math.max(LEAST_STRIPES, Math.floor(totalBlocks(extents) / BLOCKS_PER_STRIPE) - 1);
    this.parity = Buffer.alloc(this.stripes * BLOCK_BYTES);
  }

  /** `bytes` are whole blocks, or reach the end of their extent. */
  add(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at += BLOCK_BYTES) {
      const block = bytes.subarray(at, at + BLOCK_BYTES);
      xorInto(stripeIn(this.parity, this.sums.length % this.stripes), block);
      this.sums.push(crc32(block));
    }
  }

  finish(): Buffer {
    const { extents, stripes, parity } = this;
    if (this.sums.length !== totalBlocks(extents)) throw new RangeError('a parity group lacks some of its blocks');
    const sums = [...this.sums, ...Array.from({ length: stripes }, (_, stripe) => crc32(stripeIn(parity, stripe)))];
    const extentBytes = extents.reduce((sum, { file }) => sum + EXTENT_HEADER_BYTES + file.length, 0);
    const header = Buffer.alloc(PREFIX_BYTES + extentBytes + sums.length * SUM_BYTES);
    let at = 4;
    for (const number of [header.length, stripes, extents.length]) at = header.writeUInt32LE(number, at);
    for (const { file, start, end } of extents) {
      at = header.writeUIntLE(Math.floor(start / 256), header.writeUInt8(start % 256, at), 6);
      at = header.writeUInt8(file.length, header.writeUInt32LE(end - start, at));
      at += header.write(file, at, 'latin1');
    }
    for (const sum of sums) at = header.writeUInt32LE(sum, at);
    header.writeUInt32LE(crc32(header.subarray(4)), 0);
    return Buffer.concat([header, parity.subarray(0, parity.findLastIndex((byte) => byte !== 0) + 1)]);
  }
}
