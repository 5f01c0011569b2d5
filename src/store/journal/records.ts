/**
 * The bytes of the journal. Numbers are little-endian.
 *
 *     record = crc:4 size:4 number:6 synced:6 change*     the CRC covers the rest; size counts the whole record
 *     change = PUT keySize:2 valueSize:4 key value | DELETE keySize:2 0:4 key | FILE file:6 offset:4 length:7
 *
 * The CRC starts from a seed unique to the file and the offset, so that a user's bytes cannot pass for a record.
 * `synced` is the last transaction that was known to be on the disk when this one was written.
 */
import { crc32 } from '../crc.js';
import type { Key } from '../keys.js';
import type { Codec } from '../schema.js';
import { RecordWriter } from '../wire.js';

/** A segment in a file that a transaction names, and so depends on. */
export interface NamedFile {
  readonly file: number;
  readonly offset: number;
  readonly length: number;
}

/** A key and its new value, or null to delete it. */
export type Change = readonly [Key, Buffer | null];

/** A key's new record. An undefined `record` deletes the key. */
export interface Write {
  readonly record: unknown;
  readonly codec: Codec<unknown>;
  /** The length of its value, once that has been written. */
  bytes: number;
}

export interface JournalRecord {
  readonly number: number;
  readonly synced: number;
  readonly changes: readonly Change[];
  readonly files: readonly NamedFile[];
}

const HEADER_BYTES = 20;
const CHANGE_BYTES = 7;
const FILE_BYTES = 18;
const [PUT, DELETE, FILE] = [1, 2, 3];
const out = new RecordWriter();

export function seedAt(salt: number, offset: number): number {
  return (salt + offset) >>> 0;
}

function putNumber(at: number, value: number, size: number): void {
  const { buf } = out;
  for (let i = 0, rest = value; i < size; i++, rest = rest > 0x7fffffff ? Math.floor(rest / 256) : rest >>> 8)
    buf[at + i] = rest;
}

function addWrite(write: Write, key: Key): void {
  const start = out.pos;
  out.reserve(CHANGE_BYTES);
  out.pos += CHANGE_BYTES;
  const valueStart = out.append(key).pos;
  if (write.record !== undefined) write.codec.write(write.record, out);
  out.buf[start] = write.record === undefined ? DELETE : PUT;
  putNumber(start + 1, key.length, 2);
  putNumber(start + 3, (write.bytes = out.pos - valueStart), 4);
}

/** Encodes a transaction into a shared buffer, so the result is valid only until the next call. */
export function encodeRecord(
  number: number,
  synced: number,
  writes: ReadonlyMap<Key, Write>,
  files: readonly NamedFile[],
  seed: number,
  earlier?: ReadonlyMap<Key, Write>,
): Buffer {
  out.clear().reserve(HEADER_BYTES);
  out.pos = HEADER_BYTES;
  if (earlier?.size) earlier.forEach((write, key) => writes.has(key) || addWrite(write, key));
  writes.forEach(addWrite);
  for (const { file, offset, length } of files) {
    out.reserve(FILE_BYTES);
    out.buf[out.pos] = FILE;
    putNumber(out.pos + 1, file, 6);
    putNumber(out.pos + 7, offset, 4);
    putNumber(out.pos + 11, length, 7);
    out.pos += FILE_BYTES;
  }
  putNumber(4, out.pos, 4);
  putNumber(8, number, 6);
  putNumber(14, synced, 6);
  putNumber(0, crc32(out.buf.subarray(4, out.pos), seed), 4);
  return out.buf.subarray(0, out.pos);
}

/** The record at `start` and where it ends, if a sound one is there whose number `isExpected`. */
export function decodeRecord(
  bytes: Buffer,
  start: number,
  salt: number,
  isExpected: (number: number) => boolean,
): { record: JournalRecord; end: number } | undefined {
  if (start + HEADER_BYTES > bytes.length) return undefined;
  const end = start + bytes.readUInt32LE(start + 4);
  const number = bytes.readUIntLE(start + 8, 6);
  if (end < start + HEADER_BYTES || end > bytes.length || !isExpected(number)) return undefined;
  if (crc32(bytes.subarray(start + 4, end), seedAt(salt, start)) !== bytes.readUInt32LE(start)) return undefined;
  const changes: Change[] = [];
  const files: NamedFile[] = [];
  for (let at = start + HEADER_BYTES; at < end;) {
    if (bytes[at] === FILE) {
      files.push({
        file: bytes.readUIntLE(at + 1, 6),
        offset: bytes.readUInt32LE(at + 7),
        length: bytes.readUIntLE(at + 12, 6) * 256 + bytes.readUInt8(at + 11),
      });
      at += FILE_BYTES;
    } else {
      const valueStart = at + CHANGE_BYTES + bytes.readUInt16LE(at + 1);
      const valueEnd = valueStart + bytes.readUInt32LE(at + 3);
      const key = bytes.toString('latin1', at + CHANGE_BYTES, valueStart);
      changes.push([key, bytes[at] === PUT ? bytes.subarray(valueStart, valueEnd) : null]);
      at = valueEnd;
    }
  }
  return { record: { number, synced: bytes.readUIntLE(start + 14, 6), changes, files }, end };
}
