/**
 * The bytes of the journal. Numbers are little-endian.
 *
 *     record = crc:4 size:4 number:6 synced:6 change*     the CRC covers the rest; size counts the whole record
 *     change = PUT keySize:2 valueSize:4 key value | DELETE keySize:2 0:4 key | FILE file:6 length:7
 *
 * The CRC starts from a seed that only this place in this file has, so that a user's bytes cannot pass for a record.
 * `synced` is the last transaction that was known to be on the disk when this one was written.
 */
import { crc32 } from 'node:zlib';
import type { Key } from './keys.js';

/** A segment file that a transaction names, and so depends on. */
export interface NamedFile {
  readonly file: number;
  readonly length: number;
}

/** A key and its new value, or null to delete it. */
export type Change = readonly [Key, Buffer | null];

export interface JournalRecord {
  readonly number: number;
  readonly synced: number;
  readonly changes: readonly Change[];
  readonly files: readonly NamedFile[];
}

const HEADER_BYTES = 20;
const CHANGE_BYTES = 7;
const FILE_BYTES = 14;
const [PUT, DELETE, FILE] = [1, 2, 3];
const scratch = Buffer.allocUnsafeSlow(512 * 1024);

export function seedAt(salt: number, offset: number): number {
  return (salt + offset) >>> 0;
}

/** The result is valid until the next call. */
export function encodeRecord({ number, synced, changes, files }: JournalRecord, seed: number): Buffer {
  let size = HEADER_BYTES + files.length * FILE_BYTES;
  for (const [key, value] of changes) size += CHANGE_BYTES + key.length + (value?.length ?? 0);
  const out = size <= scratch.length ? scratch : Buffer.allocUnsafe(size);
  out.writeUInt32LE(size, 4);
  out.writeUIntLE(number, 8, 6);
  out.writeUIntLE(synced, 14, 6);
  let at = HEADER_BYTES;
  for (const [key, value] of changes) {
    out[at] = value ? PUT : DELETE;
    out.writeUInt16LE(key.length, at + 1);
    at = out.writeUInt32LE(value?.length ?? 0, at + 3);
    for (let i = 0; i < key.length; i++) out[at++] = key.charCodeAt(i);
    if (value) out.set(value, at);
    at += value?.length ?? 0;
  }
  for (const { file, length } of files) {
    out[at] = FILE;
    out.writeUIntLE(file, at + 1, 6);
    out[at + 7] = length % 256;
    at = out.writeUIntLE(Math.floor(length / 256), at + 8, 6);
  }
  out.writeUInt32LE(crc32(out.subarray(4, size), seed), 0);
  return out.subarray(0, size);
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
        length: bytes.readUIntLE(at + 8, 6) * 256 + bytes.readUInt8(at + 7),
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
