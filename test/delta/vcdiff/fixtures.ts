import fc from 'fast-check';
import type { Chunks } from '../../../src/delta/vcdiff/chunk-queue.js';
import { createVcdiff } from '../../../src/delta/vcdiff/create.js';
import { decodeVcdiff } from '../../../src/delta/vcdiff/decode.js';
import type { Source } from '../../../src/delta/vcdiff/format.js';
import { FIRST_SOURCE, HOLE, PATCH } from '../../../src/delta/control.js';
import { controlOf, noise, type Copy } from '../fixtures.js';

export const MIB = 2 ** 20;
export const SAMPLE = noise(5000, 1);

export function sourceOf(bytes: Buffer): Source {
  return { length: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

export async function collect(chunks: Chunks): Promise<Buffer> {
  const parts: Uint8Array[] = [];
  for await (const chunk of chunks) parts.push(chunk);
  return Buffer.concat(parts);
}

export function create(source: Buffer, target: Buffer): Promise<Buffer> {
  return collect(createVcdiff({ source: sourceOf(source), target: [target], targetLength: target.length }));
}

export function decode(source: Buffer, delta: Uint8Array): Promise<Buffer> {
  return collect(decodeVcdiff({ source: sourceOf(source), delta: [delta] }));
}

/** Words from a small vocabulary, which repeat as those of real text do. */
export function prose(words: number, seed: number): Buffer {
  return Buffer.from(Array.from(noise(words, seed), (byte) => ((byte + 2) ** 3).toString(36)).join(' '));
}

/** Controls over SAMPLE, rich in the short sizes and repeated addresses that have opcodes of their own. */
export const controls = fc
  .array(
    fc.tuple(
      fc.constantFrom(HOLE, PATCH, PATCH, FIRST_SOURCE, FIRST_SOURCE, FIRST_SOURCE),
      fc.oneof(fc.nat(4000), fc.constantFrom(200, 1300, 2900, 3700)),
      fc.oneof(fc.constantFrom(1, 4), fc.nat(7), fc.nat(20), fc.nat(1000)),
    ),
    { maxLength: 400, size: 'max' },
  )
  .map((copies: Copy[]) => controlOf(...copies));
