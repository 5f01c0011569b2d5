/** Questions about a content that its folded index answers, with little or no reading. */
import { FIRST_SOURCE } from '../delta/control.js';
import type { Contents } from './contents.js';
import { deltaOf, type Leaf } from './views/delta.js';

const COMPARE_BYTES = 1024 * 1024;
const PROBE_BYTES = 64 * 1024;

/** `length` bytes at `start` of a content are those at `offset` of a leaf, or else a hole. */
export interface Extent {
  readonly start: number;
  readonly length: number;
  readonly leaf: Leaf | undefined;
  readonly offset: number;
}

/** The extents that cover a range of a content, in order. */
export function extentsOf(contents: Contents, node: number, start: number, length: number): Extent[] {
  const extents: Extent[] = [];
  if (length === 0) return extents;
  contents.deltas.fold(node, contents.get(node).data, [start, start, length], (leaf, copies) => {
    for (let i = 0; i < copies.length; i += 3) {
      extents.push({ start: copies[i]!, offset: copies[i + 1]!, length: copies[i + 2]!, leaf });
    }
  });
  return extents.sort((a, b) => a.start - b.start);
}

/** How many bytes of a range are holes. */
export function holesIn(contents: Contents, node: number, start: number, length: number): number {
  const { data, tally } = contents.get(node);
  if (tally.holes === 0 || length === data.length) return tally.holes;
  return extentsOf(contents, node, start, length).reduce((sum, extent) => sum + (extent.leaf ? 0 : extent.length), 0);
}

/** The first offset in [start, end) that is data, or a hole, if any is. */
export function findIn(
  contents: Contents,
  node: number,
  start: number,
  end: number,
  find: 'data' | 'hole',
): number | undefined {
  if (contents.get(node).tally.holes === 0) return find === 'data' ? start : undefined;
  for (let at = start, step = COMPARE_BYTES; at < end; at += step, step *= 2) {
    const extents = extentsOf(contents, node, at, Math.min(step, end - at));
    const found = extents.find((extent) => (extent.leaf === undefined) === (find === 'hole'));
    if (found) return found.start;
  }
  return undefined;
}

function sameRange(contents: Contents, a: number, b: number, start: number, end: number): boolean {
  for (let at = start, step = PROBE_BYTES; at < end; at += step, step = COMPARE_BYTES) {
    const length = Math.min(step, end - at);
    if (!contents.bytes(a, at, length).equals(contents.bytes(b, at, length))) return false;
  }
  return true;
}

/** Where an overlay's latest edit lies: the likeliest place for it to differ from the content before it. */
function latestEdit(contents: Contents, node: number): [number, number] | undefined {
  const view = deltaOf(contents.get(node).data);
  if (!view) return undefined;
  const newest = view.sources.reduce((best, source, i) => (source > view.sources[best]! ? i : best), 0);
  const { sources, starts, count } = contents.deltas.control(view);
  for (let i = 0; i < count; i++) if (sources[i] === FIRST_SOURCE + newest) return [starts[i]!, starts[i + 1]!];
  return undefined;
}

function isShared(a: Extent, b: Extent): boolean {
  if (!a.leaf || !b.leaf) return a.leaf === b.leaf;
  return a.leaf.node === b.leaf.node && a.offset - a.start === b.offset - b.start;
}

/** Whether two contents hold the same bytes. What they share, holes included, is not read. */
export function sameBytes(contents: Contents, a: number, b: number): boolean {
  if (a === b) return true;
  if (a === contents.lastEdit.node && b === contents.lastEdit.base) return false;
  const length = contents.length(a);
  if (length !== contents.length(b)) return false;
  if (contents.areKnownEqual(a, b)) return true;
  if (length <= PROBE_BYTES) return sameRange(contents, a, b, 0, length);
  const edit = latestEdit(contents, a);
  if (edit && !sameRange(contents, a, b, edit[0], Math.min(edit[1], edit[0] + PROBE_BYTES))) return false;

  const [left, right] = [extentsOf(contents, a, 0, length), extentsOf(contents, b, 0, length)];
  // Everything from `unshared` up to `at` has yet to be compared.
  let unshared = 0;
  for (let at = 0, i = 0, j = 0; at < length;) {
    const [x, y] = [left[i]!, right[j]!];
    const end = Math.min(x.start + x.length, y.start + y.length);
    if (isShared(x, y) && end - at >= PROBE_BYTES) {
      if (!sameRange(contents, a, b, unshared, at)) return false;
      unshared = end;
    }
    at = end;
    if (at === x.start + x.length) i++;
    if (at === y.start + y.length) j++;
  }
  return sameRange(contents, a, b, unshared, length);
}
