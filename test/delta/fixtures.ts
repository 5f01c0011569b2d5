import { createHash } from 'node:crypto';
import { expect } from 'vitest';
import { type Control, ControlBuilder, forEachCopy } from '../../src/delta/control.js';

export type Copy = readonly [source: number, offset: number, length: number];

export function controlOf(...copies: readonly Copy[]): Control {
  const builder = new ControlBuilder();
  for (const copy of copies) builder.add(...copy);
  return builder.finish();
}

export function copiesOf(control: Control): Copy[] {
  const copies: Copy[] = [];
  forEachCopy(control, 0, control.length, (source, offset, length) => copies.push([source, offset, length]));
  return copies;
}

/** Incompressible bytes that depend only on the seed. */
export function noise(length: number, seed = 0): Buffer {
  return length === 0 ? Buffer.alloc(0) : createHash('shake128', { outputLength: length }).update(`${seed}`).digest();
}

export function expectBadDelta(action: () => unknown): void {
  expect(action).toThrow(expect.objectContaining({ code: 'BAD_DELTA' }));
}
