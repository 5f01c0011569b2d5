import { encodeControl } from '../../delta/control-codec.js';
import { ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE } from '../../delta/control.js';
import type { Data } from '../../store/minor.js';
import { type Contents, EMPTY } from '../contents.js';
import { deltaOf } from './delta.js';

/** An overlay is not merged into a later one once it has this many copies, so that no one save takes long. */
const MAX_MERGED_COPIES = 16_384;

/** `length` bytes at `offset` of a content. Those of the empty content are a hole. */
export interface Piece {
  readonly node: number;
  readonly offset: number;
  readonly length: number;
}

/** The encoded control that lays pieces end to end, and its sources. */
export function controlOf(pieces: Iterable<Piece>): { control: Buffer; sources: number[]; length: number } {
  const numbers = new Map<number, number>();
  const builder = new ControlBuilder();
  for (const { node, offset, length } of pieces) {
    if (node !== EMPTY && !numbers.has(node)) numbers.set(node, FIRST_SOURCE + numbers.size);
    builder.add(numbers.get(node) ?? HOLE, offset, length);
  }
  const control = builder.finish();
  return { control: encodeControl(control), sources: [...numbers.keys()], length: control.length };
}

/** A view of pieces laid end to end. Call it in the transaction that uses the result. */
export function viewOf(contents: Contents, pieces: Iterable<Piece>): Data {
  const { control, sources, length } = controlOf(pieces);
  return contents.deltas.create(length, sources, control);
}

/** Among the sources that are overlays, the one that gives the most bytes. */
function mainOverlay(contents: Contents, pieces: readonly Piece[]): number | undefined {
  const bytes = new Map<number, number>();
  for (const { node, length } of pieces) bytes.set(node, (bytes.get(node) ?? 0) + length);
  let [main, most]: [number | undefined, number] = [undefined, 0];
  for (const [node, total] of bytes)
    if (total > most && contents.get(node).tally.edits > 0) [main, most] = [node, total];
  return main;
}

/**
 * Makes a content of pieces of others, and copies no bytes. Laid simply over one another, n saves would cost n steps
 * to read; merged all the way, n to write. So overlays merge as the digits of a binary counter carry: a new overlay
 * absorbs the one beneath it as long as that holds no more saves than the new one. Both costs are then logarithmic.
 */
export function addOverlay(contents: Contents, given: readonly Piece[], holes: number): number {
  let pieces = given;
  let edits = 1;
  for (let below = mainOverlay(contents, pieces); below !== undefined; below = mainOverlay(contents, pieces)) {
    const { data, tally } = contents.get(below);
    const view = deltaOf(data);
    if (!view || tally.edits > edits) break;
    const control = contents.deltas.control(view);
    if (control.count > MAX_MERGED_COPIES) break;
    const merged: Piece[] = [];
    for (const piece of pieces) {
      if (piece.node !== below) merged.push(piece);
      else {
        forEachCopy(control, piece.offset, piece.length, (source, offset, length) => {
          merged.push({ node: source === HOLE ? EMPTY : view.sources[source - FIRST_SOURCE]!, offset, length });
        });
      }
    }
    pieces = merged;
    edits += tally.edits;
  }
  return contents.add(viewOf(contents, pieces), { holes, edits });
}
