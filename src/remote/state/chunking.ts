/** Cuts a large version into chunks, reading only where it differs from the version before. */
import type { Contents } from '../../archive/contents.js';
import { findIn } from '../../archive/extents.js';
import { chunkEnds, MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../delta/chunks.js';
import { type Control, FIRST_SOURCE, forEachCopy } from '../../delta/control.js';
import { NO_BYTES } from '../../store/schema.js';
import type { BlobPiece } from '../format/records.js';

const WINDOW_BYTES = 4 * MAX_CHUNK_BYTES;

/** An earlier version: its leaves on the remote, and a control that makes the new version from it. */
export interface Earlier {
  readonly leaves: Iterable<BlobPiece>;
  readonly control: Control;
}

/**
 * Returns a function that finds the earlier chunk which the new version repeats at an offset. A short last chunk is cut
 * again, so that appends do not pile up tiny chunks.
 */
function repeats(earlier: Earlier | undefined): (offset: number) => BlobPiece | undefined {
  if (!earlier) return () => undefined;
  const byStart = new Map<number, BlobPiece>();
  let start = 0;
  for (const leaf of earlier.leaves) {
    if (leaf.id.length > 0 && leaf.size >= MIN_CHUNK_BYTES) byStart.set(start, leaf);
    start += leaf.size;
  }
  return (offset) => {
    let found: BlobPiece | undefined;
    forEachCopy(earlier.control, offset, MAX_CHUNK_BYTES, (source, from, length, at) => {
      const leaf = at === offset && source === FIRST_SOURCE ? byStart.get(from) : undefined;
      if (leaf && leaf.size <= length) found = leaf;
    });
    return found;
  };
}

/**
 * Yields, in order, the bytes of each new chunk, and a `BlobPiece` for each hole and each chunk of the earlier version.
 */
export function* chunksOf(contents: Contents, content: number, earlier?: Earlier): Generator<Buffer | BlobPiece> {
  const size = contents.length(content);
  const repeated = repeats(earlier);
  for (let at = 0; at < size;) {
    const holeEnd = findIn(contents, contents.pinned(content), at, size, 'data') ?? size;
    const known = holeEnd - at >= MAX_CHUNK_BYTES ? { id: NO_BYTES, size: holeEnd - at } : repeated(at);
    if (known) {
      yield known;
      at += known.size;
      continue;
    }
    const window = contents.bytes(content, at, Math.min(WINDOW_BYTES, size - at));
    let start = 0;
    for (const end of chunkEnds(window, at + window.length === size)) {
      yield window.subarray(start, end);
      start = end;
      if (repeated(at + start)) break;
    }
    at += start;
  }
}
