/** Content-defined chunking by a gear hash: a cut depends only on the 32 bytes before it, so an insertion moves few. */
export const MIN_CHUNK_BYTES = 16 * 1024;
export const MAX_CHUNK_BYTES = 256 * 1024;
/** 15 bits give a cut every 32 KiB past the minimum, on average. The high bits are those that all 32 bytes reach. */
const CUT_MASK = 0xfffe0000 | 0;
const WINDOW_BYTES = 32;

/** These numbers must never change: others would cut elsewhere, and new chunks would match no stored ones. */
const GEAR = Int32Array.from({ length: 256 }, (_, byte) => {
  let mixed = Math.imul(byte + 1, 0x9e3779b1);
  mixed = Math.imul(mixed ^ (mixed >>> 16), 0x85ebca6b);
  mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
  return mixed ^ (mixed >>> 16);
});

function cutAfter(bytes: Uint8Array, start: number): number | undefined {
  const [first, end] = [start + MIN_CHUNK_BYTES, Math.min(start + MAX_CHUNK_BYTES, bytes.length)];
  let hash = 0;
  for (let at = first - WINDOW_BYTES; at < end; at++) {
    hash = ((hash << 1) + GEAR[bytes[at]!]!) | 0;
    if ((hash & CUT_MASK) === 0 && at >= first) return at + 1;
  }
  return end - start === MAX_CHUNK_BYTES ? end : undefined;
}

/**
 * The offsets at which chunks end. `bytes` must begin where a chunk does. Unless it is the `last` of its stream, what
 * follows the final cut is left for the caller to pass again with more.
 */
export function chunkEnds(bytes: Uint8Array, last: boolean): number[] {
  const ends: number[] = [];
  for (let end = cutAfter(bytes, 0); end !== undefined; end = cutAfter(bytes, end)) ends.push(end);
  if (last && (ends.at(-1) ?? 0) < bytes.length) ends.push(bytes.length);
  return ends;
}
