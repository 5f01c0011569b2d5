/** A three-way merge of text by lines. It decodes no characters, so every byte outside the changes stays as it is. */
import { type ArrayChange, diffArrays } from 'diff';
import type { Pausing } from '../../walk.js';

export const MOST_MERGED_BYTES = 4 * 1024 * 1024;
/** A comparison that takes longer than this starts again in steps, between which requests are served. */
const UNBROKEN_MS = 20;
/** The most lines that one side may have moved or repeated. Lines that are new or gone altogether do not count. */
const MOST_EDITS = 4000;

export type MergeFailure = 'conflict' | 'binary' | 'large';

/** Replaces the lines of the base from `start` up to `end`. */
interface Hunk {
  readonly start: number;
  readonly end: number;
  readonly lines: readonly string[];
}

/** How to cut bytes into lines without changing them. Big-endian UTF-16 is read as little-endian, so its newline differs. */
interface Format {
  readonly encoding: 'latin1' | 'utf16le';
  readonly newline: string;
}

const BYTES: Format = { encoding: 'latin1', newline: '\n' };
const UTF_16: Partial<Record<string, Format>> = {
  fffe: { encoding: 'utf16le', newline: '\n' },
  feff: { encoding: 'utf16le', newline: '\u0a00' },
};

/** `base` with the changes of both sides. Changes to neighbouring lines do not collide. */
export async function mergeText(
  base: Buffer,
  sides: readonly [Buffer, Buffer],
  pausing: Pausing,
): Promise<Buffer | MergeFailure> {
  const formats = [base, ...sides].filter(({ length }) => length > 0).map(formatOf);
  const [format = BYTES] = formats;
  if (formats.includes(undefined)) return 'binary';
  if (formats.some((other) => other !== format)) return 'conflict';
  const lines = linesOf(base, format);
  const hunks: Hunk[][] = [];
  for (const side of sides) {
    await pausing.pause();
    const found = await hunksBetween(lines, linesOf(side, format), pausing);
    if (!found) return 'large';
    hunks.push(found);
  }
  const merged = applyHunks(lines, hunks.flat());
  // A last line that has no newline must not run into a line that the other side put after it.
  if (!merged?.slice(0, -1).every((line) => line.endsWith(format.newline))) return 'conflict';
  return Buffer.from(merged.join(''), format.encoding);
}

/** Undefined for a binary file. */
function formatOf(bytes: Buffer): Format | undefined {
  const format = (bytes.length % 2 === 0 && UTF_16[bytes.toString('hex', 0, 2)]) || BYTES;
  return bytes.toString(format.encoding).includes('\0') ? undefined : format;
}

/** Each line keeps its line ending. */
function linesOf(bytes: Buffer, { encoding, newline }: Format): string[] {
  const text = bytes.toString(encoding);
  const lines: string[] = [];
  for (let start = 0, end; start < text.length; start = end) {
    end = text.indexOf(newline, start) + 1 || text.length;
    lines.push(text.slice(start, end));
  }
  return lines;
}

/** Undefined if the two differ in too many places. */
async function hunksBetween(base: string[], side: string[], pausing: Pausing): Promise<Hunk[] | undefined> {
  // A line that only one of the two has cannot match. Leaving those out makes even a total rewrite quick to compare.
  const inBase = sharedIndexes(base, side);
  await pausing.pause();
  const inSide = sharedIndexes(side, base);
  await pausing.pause();
  const changes = await compare(
    inBase.map((i) => base[i]!),
    inSide.map((i) => side[i]!),
  );
  if (!changes) return undefined;
  const hunks: Hunk[] = [];
  let [i, j, start, sideStart] = [0, 0, 0, 0];
  const match = (end: number, sideEnd: number): void => {
    if (end > start || sideEnd > sideStart) hunks.push({ start, end, lines: side.slice(sideStart, sideEnd) });
    [start, sideStart] = [end + 1, sideEnd + 1];
  };
  for (const { added, removed, count } of changes) {
    if (added) j += count;
    else if (removed) i += count;
    else for (let n = 0; n < count; n++) match(inBase[i++]!, inSide[j++]!);
  }
  match(base.length, side.length);
  return hunks;
}

function sharedIndexes(lines: readonly string[], others: readonly string[]): number[] {
  const known = new Set(others);
  return [...lines.keys()].filter((i) => known.has(lines[i]!));
}

async function compare(a: string[], b: string[]): Promise<ArrayChange<string>[] | undefined> {
  const quick = diffArrays(a, b, { maxEditLength: MOST_EDITS, timeout: UNBROKEN_MS });
  return quick ?? new Promise((callback) => diffArrays(a, b, { maxEditLength: MOST_EDITS, callback }));
}

/** Undefined if two of the hunks collide. */
function applyHunks(base: readonly string[], hunks: Hunk[]): string[] | undefined {
  const pieces: (readonly string[])[] = [];
  let last: Hunk | undefined;
  for (const hunk of hunks.sort((a, b) => a.start - b.start || a.end - b.end)) {
    if (last?.start === hunk.start && last.end === hunk.end && last.lines.join('') === hunk.lines.join('')) continue;
    if (last && collide(last, hunk)) return undefined;
    pieces.push(base.slice(last?.end ?? 0, hunk.start), hunk.lines);
    last = hunk;
  }
  return [...pieces, base.slice(last?.end ?? 0)].flat();
}

function collide(first: Hunk, second: Hunk): boolean {
  if (second.start !== first.end) return second.start < first.end;
  const [isFirstInsertion, isSecondInsertion] = [first.start === first.end, second.start === second.end];
  if (isFirstInsertion === isSecondInsertion) return isFirstInsertion;
  // Both sides may have added the same lines, and one of them changed the line beside those too.
  const [inserted, beside] = isFirstInsertion ? [first, second] : [second, first];
  const edge = isFirstInsertion ? beside.lines : beside.lines.slice(-inserted.lines.length);
  return inserted.lines.every((line, i) => line === edge[i]);
}
