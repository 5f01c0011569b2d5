import { type Control, ControlBuilder, FIRST_SOURCE, HOLE, PATCH } from './control.js';
import { findMatches, ZEROS } from './matcher.js';

/**
 * Describes `target` as copies from `sources` and from a patch of the remaining bytes, by MacDonald's Xdelta algorithm.
 * Put the likeliest source first. The control reads the whole patch once, in order, and may give long runs of zeros as
 * holes. The patch shares no memory with the inputs. The result depends only on the inputs, and takes linear time.
 */
export function computeDelta(target: Uint8Array, sources: readonly Uint8Array[]): { control: Control; patch: Buffer } {
  const matches = findMatches(target, sources);
  const patch = Buffer.alloc(matches.reduce((left, match) => left - (match.end - match.start), target.length));
  const builder = new ControlBuilder();
  let patchOffset = 0;

  const insertUpTo = (end: number): void => {
    const inserted = target.subarray(builder.length, end);
    patch.set(inserted, patchOffset);
    builder.add(PATCH, patchOffset, inserted.length);
    patchOffset += inserted.length;
  };

  for (const { source, diagonal, start, end } of matches) {
    insertUpTo(start);
    builder.add(source === ZEROS ? HOLE : FIRST_SOURCE + source, start + diagonal, end - start);
  }
  insertUpTo(target.length);
  return { control: builder.finish(), patch };
}
