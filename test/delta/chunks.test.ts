import { expect, it } from 'vitest';
import { chunkEnds, MAX_CHUNK_BYTES, MIN_CHUNK_BYTES } from '../../src/delta/chunks.js';
import { noise } from './fixtures.js';

const bytes = noise(2_000_000);
const ends = chunkEnds(bytes, true);

it('covers the bytes with chunks of bounded size', () => {
  const sizes = ends.map((end, i) => end - (ends[i - 1] ?? 0));
  expect(ends.at(-1)).toBe(bytes.length);
  expect(ends.length).toBeGreaterThan(25);
  expect(Math.min(...sizes.slice(0, -1))).toBeGreaterThanOrEqual(MIN_CHUNK_BYTES);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(MAX_CHUNK_BYTES);
  expect(chunkEnds(Buffer.alloc(2 * MAX_CHUNK_BYTES + 1), true)).toHaveLength(3);
  expect(chunkEnds(Buffer.alloc(0), true)).toEqual([]);
});

it.for([0, 20_000, 1_000_000])('moves few cuts when bytes are inserted at %i', (at) => {
  const longer = Buffer.concat([bytes.subarray(0, at), noise(100, 1), bytes.subarray(at)]);
  const after = new Set(chunkEnds(longer, true).map((end) => (end > at ? end - 100 : end)));
  expect(ends.filter((end) => !after.has(end)).length).toBeLessThanOrEqual(2);
});

it('cuts a stream in the same places however it is divided into windows', () => {
  const found: number[] = [];
  for (let at = 0; at < bytes.length; at = found.at(-1)!) {
    const window = bytes.subarray(at, at + 300_000);
    found.push(...chunkEnds(window, at + window.length === bytes.length).map((end) => at + end));
  }
  expect(found).toEqual(ends);
});
