/** The background's heavy work: pure functions on bytes, run on the worker thread. Each verifies what it returns. */
import { createHash } from 'node:crypto';
import { brotliCompressSync, brotliDecompressSync, constants, deflateRawSync } from 'node:zlib';
import { chunkEnds } from '../../delta/chunks.js';
import { decodeControl, encodeControl } from '../../delta/control-codec.js';
import { applyControl, ControlBuilder, PATCH } from '../../delta/control.js';
import { computeDelta } from '../../delta/xdelta.js';
import { YoreError } from '../../errors.js';

/** How much of a SHA-256 a content keeps. */
const DIGEST_BYTES = 16;
const LEAST_PROBED_BYTES = 4096;
const PROBE_BYTES = 16 * 1024;

export interface EncodedDelta {
  readonly control: Uint8Array;
  readonly patch: Uint8Array;
}

/** A delta to make. The numbers are indexes into a list of contents. */
export interface Pairing {
  readonly target: number;
  readonly sources: readonly number[];
}

function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest().subarray(0, DIGEST_BYTES);
}

/** Rebuilds the target from the very bytes that will be stored, and compares. */
function verifiedDelta(target: Uint8Array, sources: readonly Uint8Array[]): EncodedDelta {
  const delta = computeDelta(target, sources);
  const encoded = { control: new Uint8Array(encodeControl(delta.control)), patch: new Uint8Array(delta.patch) };
  if (applyControl(decodeControl(encoded.control), encoded.patch, sources).equals(target)) return encoded;
  // A delta that saves nothing is never installed, so the version stays whole and the rest of the batch goes on.
  const whole = new ControlBuilder();
  whole.add(PATCH, 0, target.length);
  return { control: new Uint8Array(encodeControl(whole.finish())), patch: target };
}

/** Guesses whether bytes compress by deflating up to three samples, which is far cheaper than trying brotli. */
function compresses(bytes: Uint8Array): boolean {
  if (bytes.length < LEAST_PROBED_BYTES) return true;
  return [0.5, 0, 1].some((place) => {
    const start = Math.floor(Math.max(0, bytes.length - PROBE_BYTES) * place);
    const sample = bytes.subarray(start, start + PROBE_BYTES);
    return deflateRawSync(sample, { level: 1 }).length < sample.length * 0.95;
  });
}

/** The block in brotli, or as it is if that is no longer. */
function verifiedBlock(block: Uint8Array, quality: number): Uint8Array {
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: quality,
    [constants.BROTLI_PARAM_LGWIN]: Math.max(16, Math.min(24, Math.ceil(Math.log2(block.length + 16)))),
    [constants.BROTLI_PARAM_SIZE_HINT]: block.length,
  };
  const packed = brotliCompressSync(block, { params });
  if (packed.length >= block.length) return new Uint8Array(block);
  if (!brotliDecompressSync(packed).equals(block))
    throw new YoreError('BAD_DELTA', 'a block did not unpack to its bytes');
  return new Uint8Array(packed);
}

export const jobs = {
  probe: (samples: Uint8Array[]): boolean[] => samples.map(compresses),

  compress({ bytes, blockBytes, quality }: { bytes: Uint8Array; blockBytes: number; quality: number }): Uint8Array[] {
    const length = Math.ceil(bytes.length / blockBytes);
    return Array.from({ length }, (_, i) =>
      verifiedBlock(bytes.subarray(i * blockBytes, (i + 1) * blockBytes), quality),
    );
  },

  chunk({ bytes, last }: { bytes: Uint8Array; last: boolean }): { ends: number[]; digests: Uint8Array[] } {
    const ends = chunkEnds(bytes, last);
    return { ends, digests: ends.map((end, i) => new Uint8Array(digestOf(bytes.subarray(ends[i - 1] ?? 0, end)))) };
  },

  difference({ contents, pairings }: { contents: Uint8Array[]; pairings: Pairing[] }): {
    digests: Uint8Array[];
    deltas: EncodedDelta[];
  } {
    const at = (index: number): Uint8Array => contents[index]!;
    return {
      digests: contents.map((bytes) => new Uint8Array(digestOf(bytes))),
      deltas: pairings.map(({ target, sources }) => verifiedDelta(at(target), sources.map(at))),
    };
  },
};

export type Jobs = typeof jobs;
