/**
 * Reads LevelDB's files directly, to verify and salvage them. LevelDB's own repair verifies no checksums, loses a whole
 * table to a bad index, and lets one flipped key hide every key after it.
 */
import { createRequire } from 'node:module';
import { crc32c } from '../crc.js';
import type { Key } from '../keys.js';

const snappy = createRequire(import.meta.url)('snappyjs') as { uncompress(bytes: Buffer, maxLength: number): Buffer };

const FOOTER_BYTES = 48;
const TABLE_MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** A compression byte and a checksum follow each block. */
const TRAILER_BYTES = 5;
const MAX_BLOCK_BYTES = 64 * 1024 * 1024;
const SEQUENCE_BYTES = 8;
const LOG_BLOCK_BYTES = 32 * 1024;
const LOG_HEADER_BYTES = 7;
const BATCH_HEADER_BYTES = 12;
const [FULL, FIRST, LAST] = [1, 2, 4];
const [COMPARATOR, LOG_NUMBER, COMPACT_POINTER, DELETED_TABLE, NEW_TABLE] = [1, 2, 5, 6, 7];

export interface RawEntry {
  readonly key: Buffer;
  readonly sequence: number;
  /** Undefined for a deletion. */
  readonly value: Buffer | undefined;
}

export interface LiveTable {
  /** The tables of one level have no keys in common, except at level 0. */
  readonly level: number;
  readonly size: number;
  readonly firstKey: Key;
  readonly lastKey: Key;
}

export interface Manifest {
  /** The tables in use, by number. Others may be the half-written work of a crash. */
  readonly tables: Map<number, LiveTable>;
  /** The number of the oldest log that is still needed. */
  readonly log: number;
}

export interface TableIndex {
  /** For each data block, a key that is at least its last, and at most the first of the next. */
  readonly lastKeys: Key[];
  /** Where each data block begins, and then where the last one ends. */
  readonly starts: number[];
}

/** A key without the sequence number and type that LevelDB adds to it. */
function userKey(tagged: Buffer): Key {
  return tagged.toString('latin1', 0, tagged.length - SEQUENCE_BYTES);
}

/** A CRC-32C as LevelDB stores it. */
function masked(sum: number): number {
  return (((sum >>> 15) | (sum << 17)) + 0xa282ead8) >>> 0;
}

class Cursor {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  number(): number {
    let value = 0;
    for (let scale = 1, byte = 128; byte >= 128; scale *= 128)
      value += ((byte = this.bytes.readUInt8(this.at++)) & 127) * scale;
    return value;
  }

  take(length: number = this.number()): Buffer {
    if (this.at + length > this.bytes.length) throw new RangeError('an entry runs past its block');
    return this.bytes.subarray(this.at, (this.at += length));
  }
}

function isSoundBlock(table: Buffer, start: number, size: number): boolean {
  if (start + size + TRAILER_BYTES > table.length) return false;
  return masked(crc32c(table.subarray(start, start + size + 1))) === table.readUInt32LE(start + size + 1);
}

/** Whether `stored` is a block with its trailer, and passes its checksum. */
export function verifyBlock(stored: Buffer): boolean {
  return stored.length >= TRAILER_BYTES && isSoundBlock(stored, 0, stored.length - TRAILER_BYTES);
}

/** As many of a block's keys and values as can be parsed. */
function blockEntries(table: Buffer, start: number, size: number): [Buffer, Buffer][] {
  const entries: [Buffer, Buffer][] = [];
  try {
    const stored = table.subarray(start, start + size);
    const block = table[start + size] === 0 ? stored : snappy.uncompress(stored, MAX_BLOCK_BYTES);
    const end = block.length - 4 * (block.readUInt32LE(block.length - 4) + 1);
    let key = Buffer.alloc(0);
    for (const cursor = new Cursor(block); cursor.at < end;) {
      const [shared, fresh, valueSize] = [cursor.number(), cursor.number(), cursor.number()];
      key = Buffer.concat([key.subarray(0, shared), cursor.take(fresh)]);
      entries.push([key, cursor.take(valueSize)]);
    }
  } catch {
    // The rest of the block is lost.
  }
  return entries;
}

/** The start and size of each block that an index lists, if the index is sound. The other index lists the filter. */
function indexedBlocks(table: Buffer, index: 'data' | 'other' = 'data'): [number, number][] | undefined {
  try {
    const footer = new Cursor(table, table.length - FOOTER_BYTES);
    if (index === 'data') void [footer.number(), footer.number()];
    const [start, size] = [footer.number(), footer.number()];
    if (!isSoundBlock(table, start, size)) return undefined;
    return blockEntries(table, start, size).map(([, handle]) => {
      const cursor = new Cursor(handle);
      return [cursor.number(), cursor.number()];
    });
  } catch {
    return undefined;
  }
}

/** Reads only the end of a table. Returns undefined unless its footer, its indexes and its filter are all sound. */
export function readTableIndex(read: (start: number, end: number) => Buffer, size: number): TableIndex | undefined {
  const blockAt = (handle: Cursor): Buffer => {
    const start = handle.number();
    const stored = read(start, start + handle.number() + TRAILER_BYTES);
    if (!verifyBlock(stored)) throw new RangeError('a block fails its checksum');
    return stored;
  };
  const entriesOf = (stored: Buffer): [Buffer, Buffer][] => blockEntries(stored, 0, stored.length - TRAILER_BYTES);
  try {
    const footer = new Cursor(read(size - FOOTER_BYTES, size));
    if (!footer.bytes.subarray(-TABLE_MAGIC.length).equals(TABLE_MAGIC)) return undefined;
    for (const [, filter] of entriesOf(blockAt(footer))) blockAt(new Cursor(filter));
    const index = { lastKeys: [] as Key[], starts: [0] };
    for (const [key, handle] of entriesOf(blockAt(footer))) {
      const cursor = new Cursor(handle);
      index.lastKeys.push(userKey(key));
      index.starts.push(cursor.number() + cursor.number() + TRAILER_BYTES);
    }
    return index;
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

/** Finds the blocks of a table that has lost its index, by searching for the checksum that ends each one. */
function scannedBlocks(table: Buffer): [number, number][] {
  const blocks: [number, number][] = [];
  for (let [start, at, sum] = [0, 0, 0]; at + TRAILER_BYTES <= table.length; at++) {
    sum = crc32c(table.subarray(at, at + 1), sum);
    if (table[at]! > 1 || masked(sum) !== table.readUInt32LE(at + 1)) continue;
    blocks.push([start, at - start]);
    [start, at, sum] = [at + TRAILER_BYTES, at + TRAILER_BYTES - 1, 0];
  }
  return blocks;
}

export function isSoundTable(table: Buffer): boolean {
  const isSound = (index: 'data' | 'other'): boolean =>
    indexedBlocks(table, index)?.every(([start, size]) => isSoundBlock(table, start, size)) ?? false;
  return table.subarray(-TABLE_MAGIC.length).equals(TABLE_MAGIC) && isSound('data') && isSound('other');
}

/** A table's entries. The caller must check each value, which may be damaged. Deletions come only from sound blocks. */
export function* tableEntries(table: Buffer): Generator<RawEntry> {
  for (const [start, size] of indexedBlocks(table) ?? scannedBlocks(table)) {
    const sound = isSoundBlock(table, start, size);
    for (const [tagged, value] of blockEntries(table, start, size)) {
      const tag = tagged.length - SEQUENCE_BYTES;
      if (tag <= 0 || (tagged[tag] === 0 && !sound)) continue;
      yield {
        key: tagged.subarray(0, tag),
        sequence: tagged.readUIntLE(tag + 1, 6),
        value: tagged[tag] === 0 ? undefined : value,
      };
    }
  }
}

function batchEntries(batch: Buffer): RawEntry[] {
  const entries: RawEntry[] = [];
  for (const cursor = new Cursor(batch, BATCH_HEADER_BYTES); cursor.at < batch.length;) {
    const isPut = cursor.take(1)[0] === 1;
    entries.push({
      key: cursor.take(),
      sequence: batch.readUIntLE(0, 6) + entries.length,
      value: isPut ? cursor.take() : undefined,
    });
  }
  return entries;
}

/** The entries of each batch that is whole and sound. */
export function* logEntries(log: Buffer): Generator<RawEntry> {
  for (const batch of logRecords(log)) yield* batchEntries(batch);
}

/** Applies a manifest's sound edits in order, and returns the resulting state. */
export function parseManifest(manifest: Buffer): Manifest {
  const tables = new Map<number, LiveTable>();
  let log = 0;
  for (const edit of logRecords(manifest)) {
    for (const cursor = new Cursor(edit); cursor.at < edit.length;) {
      const tag = cursor.number();
      // Every other field begins with a number, which for a table is its level.
      const first = tag === COMPARATOR ? cursor.take().length : cursor.number();
      if (tag === LOG_NUMBER) log = first;
      if (tag === COMPACT_POINTER) cursor.take();
      if (tag === DELETED_TABLE) tables.delete(cursor.number());
      if (tag !== NEW_TABLE) continue;
      const [number, size] = [cursor.number(), cursor.number()];
      tables.set(number, { level: first, size, firstKey: userKey(cursor.take()), lastKey: userKey(cursor.take()) });
    }
  }
  return { tables, log };
}

/** The tables that an iterator opens for a range: those in it, all of level 0, and each level's nearest on either side. */
export function tablesAround({ tables }: Manifest, start: Key, end: Key): [number, LiveTable][] {
  const found: [number, LiveTable][] = [];
  const [before, after] = [new Map<number, [number, LiveTable]>(), new Map<number, [number, LiveTable]>()];
  for (const entry of tables) {
    const { level, firstKey, lastKey } = entry[1];
    if (level === 0 || (lastKey >= start && firstKey <= end)) found.push(entry);
    else if (lastKey < start) {
      if (lastKey >= (before.get(level)?.[1].lastKey ?? lastKey)) before.set(level, entry);
    } else if (firstKey <= (after.get(level)?.[1].firstKey ?? firstKey)) after.set(level, entry);
  }
  return [...found, ...before.values(), ...after.values()];
}

function* logRecords(log: Buffer): Generator<Buffer> {
  let parts: Buffer[] | undefined;
  for (let start = 0; start < log.length; start += LOG_BLOCK_BYTES) {
    const block = log.subarray(start, start + LOG_BLOCK_BYTES);
    for (let at = 0; at + LOG_HEADER_BYTES <= block.length;) {
      const end = at + LOG_HEADER_BYTES + block.readUInt16LE(at + 4);
      const type = block[at + 6];
      if (masked(crc32c(block.subarray(at + 6, end))) !== block.readUInt32LE(at)) {
        parts = undefined;
        break;
      }
      if (type === FULL || type === FIRST) parts = [];
      parts?.push(block.subarray(at + LOG_HEADER_BYTES, end));
      if (parts && (type === FULL || type === LAST)) yield Buffer.concat(parts.splice(0));
      at = end;
    }
  }
}
