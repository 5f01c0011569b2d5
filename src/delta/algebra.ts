/** Composing and inverting controls. Neither needs the bytes that a control describes. */
import { type Control, ControlBuilder, FIRST_SOURCE, forEachCopy, PATCH } from './control.js';

/**
 * Replaces the copies from each source for which `controlOf` gives a control by that control's copies. The controls
 * must number their sources alike. Whatever is copied from beyond the end of one comes out as a copy from PATCH, at the
 * offset that it has in the target.
 */
export function compose(outer: Control, controlOf: (source: number) => Control | undefined): Control {
  const builder = new ControlBuilder();
  const add = (source: number, offset: number, length: number): void =>
    builder.add(source, source === PATCH ? builder.length : offset, length);
  forEachCopy(outer, 0, outer.length, (source, offset, length, at) => {
    const inner = controlOf(source);
    if (!inner) return add(source, offset, length);
    forEachCopy(inner, offset, length, add);
    add(PATCH, 0, at + length - builder.length);
  });
  return builder.finish();
}

/**
 * For each source of a control, a control that describes that source as copies from the target, which it numbers
 * FIRST_SOURCE. A range of the source that the target lacks is a copy from PATCH. Each control ends with the last byte
 * of its source that the target has.
 */
export function invert(control: Control): Map<number, Control> {
  const copies = new Map<number, { offset: number; length: number; at: number }[]>();
  forEachCopy(control, 0, control.length, (source, offset, length, at) => {
    if (source >= FIRST_SOURCE && !copies.get(source)?.push({ offset, length, at }))
      copies.set(source, [{ offset, length, at }]);
  });
  const inverses = new Map<number, Control>();
  for (const [source, list] of copies) {
    const builder = new ControlBuilder();
    for (const { offset, length, at } of list.sort((a, b) => a.offset - b.offset || b.length - a.length)) {
      builder.add(PATCH, builder.length, Math.max(0, offset - builder.length));
      const covered = builder.length - offset;
      if (covered < length) builder.add(FIRST_SOURCE, at + covered, length - covered);
    }
    inverses.set(source, builder.finish());
  }
  return inverses;
}
