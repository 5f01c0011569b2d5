import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { applyControl, ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../../src/delta/control.js';
import { controlOf, copiesOf, type Copy, expectBadDelta, noise } from './fixtures.js';

describe('ControlBuilder', () => {
  it('drops empty copies and merges contiguous ones', () => {
    const control = controlOf([2, 10, 5], [3, 0, 0], [2, 15, 5], [3, 20, 1], [HOLE, 7, 4], [HOLE, 0, 4]);
    expect(copiesOf(control)).toEqual([
      [2, 10, 10],
      [3, 20, 1],
      [HOLE, 0, 8],
    ]);
    expect(Array.from(control.starts)).toEqual([0, 10, 11, 19]);
  });

  it('leaves a finished control alone when it is used again', () => {
    const builder = new ControlBuilder();
    builder.add(2, 0, 5);
    const first = builder.finish();
    builder.add(2, 5, 1);
    expect(copiesOf(builder.finish())).toEqual([[2, 5, 1]]);
    expect(copiesOf(first)).toEqual([[2, 0, 5]]);
  });

  it.each<Copy>([
    [-1, 0, 1],
    [2 ** 32, 0, 1],
    [2, -1, 1],
    [2, 0.5, 1],
    [2, 0, -1],
    [2, 0, NaN],
    [2, Number.MAX_SAFE_INTEGER, 1],
  ])('refuses source %d, offset %d, length %d', (...copy) => {
    expectBadDelta(() => controlOf(copy));
  });

  it('refuses a target too long to count exactly', () => {
    expectBadDelta(() => controlOf([HOLE, 0, Number.MAX_SAFE_INTEGER], [2, 0, 1]));
  });
});

describe('forEachCopy', () => {
  it('visits exactly the part of any range that lies in the target', () => {
    const copies = fc.array(fc.tuple(fc.nat(3), fc.nat(20), fc.nat(9)), { maxLength: 30, size: 'max' });
    const bytesOf = ([source, offset, length]: Copy): string[] =>
      Array.from({ length }, (_, i) => `${source}:${source === HOLE ? offset : offset + i}`);

    const property = fc.property(copies, fc.nat(150), fc.nat(150), (list, start, length) => {
      const seen: string[] = [];
      forEachCopy(controlOf(...list), start, length, (source, offset, size, targetOffset) => {
        expect(size).toBeGreaterThan(0);
        expect(targetOffset).toBe(start + seen.length);
        seen.push(...bytesOf([source, offset, size]));
      });
      const all = list.flatMap(([source, offset, size]) => bytesOf([source, source === HOLE ? 0 : offset, size]));
      expect(seen).toEqual(all.slice(start, start + length));
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });
});

describe('applyControl', () => {
  it('lays sources, patch and holes end to end', () => {
    const control = controlOf([FIRST_SOURCE + 1, 1, 2], [HOLE, 0, 2], [PATCH, 0, 1], [FIRST_SOURCE, 0, 3]);
    const target = applyControl(control, Buffer.from('!'), [Buffer.from('abc'), Buffer.from('xyz')]);
    expect(target.toString()).toBe('yz\0\0!abc');
  });

  it.each<[string, Copy]>([
    ['a copy past the end of a source', [FIRST_SOURCE, 5, 6]],
    ['a copy past the end of the patch', [PATCH, 0, 5]],
    ['a missing source', [FIRST_SOURCE + 1, 0, 1]],
    ['a target that no buffer can hold', [HOLE, 0, 2 ** 52]],
  ])('refuses %s', (_, copy) => {
    expectBadDelta(() => applyControl(controlOf(copy), noise(4), [noise(10)]));
  });
});
