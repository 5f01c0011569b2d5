/** The background's heavy work: pure functions on bytes, run on the worker thread. Each verifies what it returns. */
import { createHash } from 'node:crypto';
import { decodeControl, encodeControl } from '../../delta/control-codec.js';
import { applyControl } from '../../delta/control.js';
import { computeDelta } from '../../delta/xdelta.js';
import { YoreError } from '../../errors.js';

/** How much of a SHA-256 a content keeps. */
export const DIGEST_BYTES = 16;

export interface EncodedDelta {
  readonly control: Uint8Array;
  readonly patch: Uint8Array;
}

/** A delta to make. The numbers are places in a list of contents. */
export interface Pairing {
  readonly target: number;
  readonly sources: readonly number[];
}

export function digestOf(bytes: Uint8Array): Buffer {
  return createHash('sha256').update(bytes).digest().subarray(0, DIGEST_BYTES);
}

/** Rebuilds the target from the very bytes that will be stored, and compares. */
function verifiedDelta(target: Uint8Array, sources: readonly Uint8Array[]): EncodedDelta {
  const delta = computeDelta(target, sources);
  const encoded = { control: new Uint8Array(encodeControl(delta.control)), patch: new Uint8Array(delta.patch) };
  if (!applyControl(decodeControl(encoded.control), encoded.patch, sources).equals(target)) {
    throw new YoreError('BAD_DELTA', 'a new delta did not rebuild its version, which is kept whole');
  }
  return encoded;
}

export const jobs = {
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
