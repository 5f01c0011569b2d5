/** Converts between the volume's values and the strings and 32-bit words that cross fuse-native's C code. */
import { YoreError } from '../../errors.js';
import type { Attributes, Entry, Name, Space, Timestamp } from '../../volume/file-system.js';

const TWO_TO_32 = 2 ** 32;
const TWO_TO_31 = 2 ** 31;
const MAX_WORD = TWO_TO_32 - 1;
const REPLACEMENT_CHARACTER = '\ufffd';
const PREFERRED_IO_BYTES = 128 << 10;
const STAT_WORDS = 18;
const INO_WORD = 7;

/** Bytes that are not UTF-8 all arrive as U+FFFD. To accept it would let one name overwrite another. */
export function toName(text: string): Name {
  if (text.includes(REPLACEMENT_CHARACTER)) throw new YoreError('EILSEQ');
  return Buffer.from(text, 'utf8').toString('latin1');
}

export function toText(name: Name): string {
  return Buffer.from(name, 'latin1').toString('utf8');
}

/** Rounded beyond 2^53. */
export function joinWords(low: number, high: number): number {
  return high * TWO_TO_32 + low;
}

function splitWords(value: number): [low: number, high: number] {
  return [value % TWO_TO_32, Math.floor(value / TWO_TO_32)];
}

export function toTimestamp(ms: number): Timestamp {
  if (Number.isNaN(ms)) throw new Error('fuse-native does not lay out its calls as version 2.2.6 does');
  const clamped = Math.max(Number.MIN_SAFE_INTEGER, Math.min(ms, Number.MAX_SAFE_INTEGER));
  const millisecond = ((clamped % 1000) + 1000) % 1000;
  return { sec: Math.round((clamped - millisecond) / 1000), nsec: millisecond * 1e6 };
}

/** The C code takes times as unsigned, so one before 1970 is shown as 1970. */
function timeWords({ sec, nsec }: Timestamp): [number, number] {
  return splitWords(Math.max(0, Math.min(sec * 1000 + Math.floor(nsec / 1e6), Number.MAX_SAFE_INTEGER)));
}

/** Inode numbers cross as 32 bits. Large ones, which history has, are folded into the upper half of that range. */
export function foldInode(ino: number): number {
  if (ino < TWO_TO_31) return ino;
  const goldenRatio = 0x9e3779b1;
  const [low, high] = splitWords(ino);
  return (TWO_TO_31 | (low + Math.imul(high, goldenRatio))) >>> 0;
}

export function statWords(attributes: Attributes): Uint32Array {
  const { mode, uid, gid, size, nlink, ino, rdev, blocks, atime, mtime, ctime } = attributes;
  const device = 0;
  return Uint32Array.from([
    ...[mode, uid, gid, ...splitWords(size), device, nlink, foldInode(ino), rdev, PREFERRED_IO_BYTES],
    ...[...splitWords(blocks), ...timeWords(atime), ...timeWords(mtime), ...timeWords(ctime)],
  ]);
}

/** A listing passes on only the type and the inode number. */
export function entryWords({ type, ino }: Entry): Uint32Array {
  const words = new Uint32Array(STAT_WORDS);
  words[0] = type;
  words[INO_WORD] = foldInode(ino);
  return words;
}

export function statfsWords(space: Space): Uint32Array {
  // A disk of 16 TiB overflows a 32-bit count of 4 KiB blocks, so it is reported in larger blocks.
  let scale = 1;
  while (space.blocks / scale > MAX_WORD) scale *= 2;
  const [blockSize, blocks, free] = [space.blockSize * scale, space.blocks / scale, space.freeBlocks / scale];
  const [files, freeFiles] = [Math.min(space.files, MAX_WORD), Math.min(space.freeFiles, MAX_WORD)];
  return Uint32Array.of(
    blockSize,
    blockSize,
    blocks,
    free,
    free,
    files,
    freeFiles,
    freeFiles,
    0,
    0,
    space.maxNameBytes,
  );
}
