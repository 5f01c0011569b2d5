import fc from 'fast-check';
import { expect, it } from 'vitest';
import { compose, invert } from '../../src/delta/algebra.js';
import { applyControl, ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../../src/delta/control.js';

const bytes = fc.uint8Array({ minLength: 1, maxLength: 200 });
const copies = fc.array(fc.tuple(fc.nat(5), fc.nat(), fc.nat(60)), { maxLength: 20 });

/** Mostly copies from anywhere in a source of this length, which may overlap, and some holes. */
function controlOver(sourceLength: number, list: [number, number, number][]) {
  const builder = new ControlBuilder();
  for (const [kind, at, length] of list) {
    if (kind === 0 || sourceLength === 0) builder.add(HOLE, 0, length);
    else builder.add(FIRST_SOURCE, at % sourceLength, Math.min(length, sourceLength - (at % sourceLength)));
  }
  return builder.finish();
}

it('composes two controls into one that does what both do in turn', () => {
  fc.assert(
    fc.property(bytes, copies, copies, (source, first, second) => {
      const inner = controlOver(source.length, first);
      const outer = controlOver(inner.length, second);
      const middle = applyControl(inner, Buffer.alloc(0), [source]);
      const composed = compose(outer, (number) => (number === FIRST_SOURCE ? inner : undefined));
      expect(applyControl(composed, Buffer.alloc(0), [source])).toEqual(applyControl(outer, Buffer.alloc(0), [middle]));
    }),
    { seed: 7, numRuns: 500 },
  );
});

it('inverts a control so that just the bytes which the target lacks are new', () => {
  fc.assert(
    fc.property(bytes, copies, (source, list) => {
      const control = controlOver(source.length, list);
      const target = applyControl(control, Buffer.alloc(0), [source]);
      const whole = new ControlBuilder();
      whole.add(FIRST_SOURCE, 0, source.length);
      const inverse = compose(whole.finish(), () => invert(control).get(FIRST_SOURCE) ?? new ControlBuilder().finish());
      expect(applyControl(inverse, source, [target])).toEqual(Buffer.from(source));

      const [copied, added] = [Buffer.alloc(source.length), Buffer.alloc(source.length, 1)];
      forEachCopy(
        control,
        0,
        control.length,
        (from, offset, length) => from === FIRST_SOURCE && copied.fill(1, offset, offset + length),
      );
      forEachCopy(
        inverse,
        0,
        inverse.length,
        (from, offset, length) => from === PATCH && added.fill(0, offset, offset + length),
      );
      expect(added).toEqual(copied);
    }),
    { seed: 8, numRuns: 500 },
  );
});
