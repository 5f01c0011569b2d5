/** Reads git's index, as gitformat-index(5) describes it, to tell a staged change from a refreshed cache. */
import { createHash } from 'node:crypto';

const HEADER_BYTES = 12;
/** An entry starts with ten 32-bit numbers from stat(2). Of those, only the mode is more than a cache. */
const [STAT_BYTES, MODE_AT] = [40, 24];
const EXTENDED_FLAG = 0x4000;
/** The sizes of SHA-1 and SHA-256. The index does not say which it uses. */
const ID_BYTES = [20, 32];

function digestWith(index: Buffer, idBytes: number): Buffer | undefined {
  const [version, count, end] = [index.readUInt32BE(4), index.readUInt32BE(8), index.length - idBytes];
  const hash = createHash('sha256');
  let at = HEADER_BYTES;
  for (let entry = 0; entry < count; entry++) {
    let next = at + STAT_BYTES + idBytes + 2;
    if (next > end) return undefined;
    if (index.readUInt16BE(next - 2) & EXTENDED_FLAG) next += 2;
    // In version 4 a name starts with a number of variable length, and is not padded.
    if (version === 4) while (index[next++]! & 0x80);
    next = index.indexOf(0, next) + 1;
    if (next === 0) return undefined;
    hash.update(index.subarray(at + MODE_AT, at + MODE_AT + 4)).update(index.subarray(at + STAT_BYTES, next));
    at = version === 4 ? next : at + Math.ceil((next - at) / 8) * 8;
  }
  while (at + 8 <= end) {
    const next = at + 8 + index.readUInt32BE(at + 4);
    // An extension whose name starts with a capital letter is one that git can do without.
    if (!/[A-Z]/.test(index.toString('latin1', at, at + 1))) hash.update(index.subarray(at, next));
    at = next;
  }
  return at === end ? hash.digest() : undefined;
}

function stagedDigest(index: Buffer): Buffer | undefined {
  if (index.length < HEADER_BYTES || index.toString('latin1', 0, 4) !== 'DIRC') return undefined;
  if (![2, 3, 4].includes(index.readUInt32BE(4))) return undefined;
  return ID_BYTES.reduce<Buffer | undefined>((digest, idBytes) => digest ?? digestWith(index, idBytes), undefined);
}

/** Whether two indexes differ only in their caches. False if either is not an index of a known version. */
export function stageTheSame(a: Buffer, b: Buffer): boolean {
  const [x, y] = [stagedDigest(a), stagedDigest(b)];
  return x !== undefined && y !== undefined && x.equals(y);
}
