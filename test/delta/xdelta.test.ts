import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeControl, encodeControl } from '../../src/delta/control-codec.js';
import { applyControl } from '../../src/delta/control.js';
import { computeDelta } from '../../src/delta/xdelta.js';
import { noise } from './fixtures.js';

/** Checks that the delta rebuilds the target through its stored form, and returns its size. */
function roundTrip(target: Buffer, ...sources: Buffer[]): { copies: number; patch: number; stored: number } {
  const { control, patch } = computeDelta(target, sources);
  const encoded = encodeControl(control);
  expect(applyControl(decodeControl(encoded), patch, sources).equals(target)).toBe(true);
  return { copies: control.count, patch: patch.length, stored: encoded.length + patch.length };
}

function splice(bytes: Buffer, at: number, removed: number, inserted: Uint8Array = Buffer.alloc(0)): Buffer {
  return Buffer.concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]);
}

const contents = fc.oneof(
  fc
    .array(fc.nat(2000), { maxLength: 5 })
    .map((runs) => Buffer.concat(runs.flatMap((run) => [Buffer.alloc(run), noise(run % 50)]))),
  fc.uint8Array({ maxLength: 40 }).map((bytes) => Buffer.from(bytes)),
  fc.tuple(fc.nat(5000), fc.nat(3)).map(([length, seed]) => noise(length, seed)),
  fc.tuple(fc.nat(5000), fc.nat(40)).map(([length, period]) => Buffer.alloc(length, noise(period + 1))),
  fc
    .array(fc.nat(5), { maxLength: 200, size: 'max' })
    .map((ids) => Buffer.concat(ids.map((id) => noise(5 + 9 * id, id)))),
);

describe('computeDelta', () => {
  it('rebuilds a target after any run of edits', () => {
    const edits = fc.array(fc.tuple(fc.nat(), fc.nat(60), fc.uint8Array({ maxLength: 20 })));
    const property = fc.property(contents, edits, (source, list) => {
      let target: Buffer = source;
      for (const [at, removed, inserted] of list) target = splice(target, at % (target.length + 1), removed, inserted);
      roundTrip(target, source);
      roundTrip(source, target);
    });
    fc.assert(property, { seed: 5, numRuns: 1000 });
  });

  it('rebuilds a target cut from any number of sources', () => {
    const cuts = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.nat(800)));
    const property = fc.property(fc.array(contents, { maxLength: 5 }), contents, cuts, (sources, other, list) => {
      const pool = [...sources, other];
      const pieces = list.map(([which, at, length]) => {
        const from = pool[which % pool.length]!;
        return from.subarray(at % (from.length + 1)).subarray(0, length);
      });
      roundTrip(Buffer.concat(pieces), ...sources);
    });
    fc.assert(property, { seed: 6, numRuns: 1000 });
  });

  const source = noise(100_000);

  it('makes one copy of an unchanged file', () => {
    expect(roundTrip(source, source)).toMatchObject({ copies: 1, patch: 0 });
  });

  it.each([
    ['an insertion', 40_000, 0, 10],
    ['a deletion', 40_000, 500, 0],
    ['a replacement', 40_000, 10, 10],
    ['a new start', 0, 0, 10],
    ['an append', 100_000, 0, 10],
  ])('stores only the new bytes of %s', (_, at, removed, added) => {
    const { stored } = roundTrip(splice(source, at, removed, noise(added, 1)), source);
    expect(stored).toBeLessThanOrEqual(added + 16);
  });

  it('finds blocks that moved', () => {
    const target = Buffer.concat([source.subarray(70_001), source.subarray(333, 70_001), source.subarray(0, 333)]);
    expect(roundTrip(target, source)).toMatchObject({ copies: 3, patch: 0 });
  });

  it('copies from each of many sources', () => {
    const sources = Array.from({ length: 300 }, (_, i) => noise(i % 7 === 0 ? 0 : 200 + i, i));
    expect(roundTrip(Buffer.concat(sources.toReversed()), ...sources).patch).toBe(0);
  });

  it('keeps its place between changes closer together than a fingerprint', () => {
    const target = Buffer.from(source);
    for (let at = 0; at < target.length; at += 10) target[at]! ^= 0xff;
    expect(roundTrip(target, source).patch).toBe(target.length / 10);
  });

  it('is not led astray by records that look alike', () => {
    const records = Array.from({ length: 500 }, (_, i) => `{"id":${i},${'"supported":true,'.repeat(12)}"end":null}\n`);
    const thinned = records.filter((_, i) => i % 50 >= 10);
    const { stored } = roundTrip(Buffer.from(thinned.join('')), Buffer.from(records.join('')));
    expect(stored).toBeLessThan(150);
  });

  it.each([1, 2, 3, 7, 16, 255])('makes few copies of bytes that repeat every %d', (period) => {
    const repeating = Buffer.alloc(1 << 20, noise(period));
    const target = splice(Buffer.concat([noise(99, 1), repeating, repeating, noise(99, 2)]), 500_000, 1, noise(5, 3));
    expect(roundTrip(target, repeating).stored).toBeLessThan(300);
  });

  it('makes a hole of a long run of zeros, though the source has a short one', () => {
    const short = splice(source, 1000, 0, Buffer.alloc(64));
    expect(roundTrip(splice(source, 50_000, 0, Buffer.alloc(1 << 20)), short).stored).toBeLessThan(40);
  });

  it('finds all of a block that follows a long unrelated stretch', () => {
    const target = Buffer.concat([noise(500_000, 1), source.subarray(777, 1777), noise(1000, 2)]);
    expect(roundTrip(target, source).patch).toBeLessThanOrEqual(501_000);
  });

  it('adds only a few bytes to an unrelated target', () => {
    expect(roundTrip(noise(100_000, 1), source).stored).toBeLessThanOrEqual(100_004);
  });

  it('returns a patch that does not change with the target', () => {
    const target = noise(100);
    const { patch } = computeDelta(target, []);
    target.fill(0);
    expect(patch).toEqual(noise(100));
  });
});
