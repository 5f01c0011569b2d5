import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeControl, encodeControl } from '../../src/delta/control-codec.js';
import { type Control, ControlBuilder, HOLE, PATCH } from '../../src/delta/control.js';
import { codeOf } from '../../src/errors.js';
import { controlOf, type Copy, expectBadDelta } from './fixtures.js';

const MAX = Number.MAX_SAFE_INTEGER;
const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');

const size = fc.oneof(
  fc.nat(4),
  fc.nat(300),
  fc.maxSafeNat(),
  fc.nat(300).map((n) => MAX - n),
);
const source = fc.oneof(fc.nat(3), fc.nat(3), fc.nat(500_000));
const controls = fc.array(fc.tuple(source, size, fc.oneof(fc.nat(4), fc.nat(300), size))).map((copies): Control => {
  const builder = new ControlBuilder();
  for (const [from, offset, length] of copies) {
    builder.add(from, offset, Math.min(length, MAX - offset, MAX - builder.length));
  }
  return builder.finish();
});

describe('the stored form of a control', () => {
  it('carries any control, with offsets and lengths up to 2^53', () => {
    const property = fc.property(controls, (control) => {
      expect(decodeControl(encodeControl(control))).toEqual(control);
    });
    fc.assert(property, { seed: 2, numRuns: 3000 });
  });

  it('carries a jump between diagonals that are more than 2^53 apart', () => {
    const control = controlOf([2, MAX - 1, 1], [HOLE, 0, MAX - 9], [2, 1, 1]);
    expect(decodeControl(encodeControl(control))).toEqual(control);
  });

  // prettier-ignore
  it.each<[string, Copy[], string]>([
    ['nothing', [], '00 00'],
    ['a patch alone', [[PATCH, 0, 300]], '00 ac02'],
    ['a replacement', [[2, 0, 100], [PATCH, 0, 3], [2, 103, 17]], '02 00 0003 6411 0000'],
    ['an insertion', [[2, 0, 100], [PATCH, 0, 3], [2, 100, 20]], '02 00 0003 6414 0004'],
    ['a repeat', [[2, 0, 10], [2, 8, 10]], '02 00 0000 0a0a 0011'],
    ['a detour', [[2, 1000, 5], [2, 6, 5], [2, 1009, 5]], '03 00 000000 050505 c03e 0a 0b'],
    ['other sources and a hole', [[5, 7, 1], [HOLE, 0, 2], [PATCH, 9, 3]], '03 00 000000 010203 1d07 07 2609'],
  ])('is frozen for %s', (_, copies, bytes) => {
    expect(encodeControl(controlOf(...copies))).toEqual(hex(bytes));
    expect(decodeControl(hex(bytes))).toEqual(controlOf(...copies));
  });

  it.each([
    ['a count that its bytes cannot hold', 'ffffffffffffff0f 00 000100'],
    ['bytes after the end', '00 00 00'],
    ['an empty copy', '01 00 00 00 00'],
    ['a negative offset', '01 00 00 01 09'],
    ['a negative source', '01 00 00 01 1e 00'],
    ['a switch to the hole', '01 00 00 01 16 00'],
    ['a hole with a value', '01 00 00 01 0f'],
    ['a padded number', '00 8100'],
    ['a number of 2^53', '00 8080808080808010'],
    ['an endless number', `00 ${'80'.repeat(200)} 01`],
    ['a target of 2^53 bytes', '01 01 00 ffffffffffffff0f 07'],
  ])('refuses %s', (_, bytes) => {
    expectBadDelta(() => decodeControl(hex(bytes)));
  });

  it('refuses a control cut short anywhere', () => {
    const property = fc.property(controls, (control) => {
      const bytes = encodeControl(control);
      for (let end = 0; end < bytes.length; end++) expectBadDelta(() => decodeControl(bytes.subarray(0, end)));
    });
    fc.assert(property, { seed: 3, numRuns: 50 });
  });

  it('reads damaged bytes as a valid control or refuses them', () => {
    const property = fc.property(controls, fc.nat(), fc.nat(255), (control, position, byte) => {
      const bytes = encodeControl(control);
      bytes[position % bytes.length] = byte;
      let decoded: Control;
      try {
        decoded = decodeControl(bytes);
      } catch (error) {
        expect(codeOf(error)).toBe('BAD_DELTA');
        return;
      }
      expect(decodeControl(encodeControl(decoded))).toEqual(decoded);
    });
    fc.assert(property, { seed: 4, numRuns: 2000 });
  });
});
