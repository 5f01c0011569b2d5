import { YoreError } from '../errors.js';

/** The source that reads as zeros. Its offset is always 0. */
export const HOLE = 0;
/** The source that holds the bytes a delta brings with it. */
export const PATCH = 1;
/** Source `i` of the caller's list has the number `FIRST_SOURCE + i`. */
export const FIRST_SOURCE = 2;

const MAX_SOURCE = 0xffff_ffff;

/**
 * A list of copies that, laid end to end, make a target. Copy `i` fills the target from `starts[i]` up to
 * `starts[i + 1]` with the bytes at `offsets[i]` of source `sources[i]`. No copy is empty or continues the one before.
 */
export interface Control {
  readonly count: number;
  /** The length of the target. */
  readonly length: number;
  readonly sources: ArrayLike<number>;
  readonly offsets: ArrayLike<number>;
  /** Has `count + 1` entries, from 0 to `length`. */
  readonly starts: ArrayLike<number>;
}

/** Collects copies in target order. */
export class ControlBuilder {
  private sources: number[] = [];
  private offsets: number[] = [];
  private starts: number[] = [0];
  private total = 0;
  private lastSource = -1;
  private lastEnd = 0;

  /** The length of the target so far. */
  get length(): number {
    return this.total;
  }

  /**
   * Appends a copy, ignoring an empty one and merging one that continues the last. A hole's offset is ignored.
   * Throws BAD_DELTA unless the copy ends at a safe integer in both its source and the target.
   */
  add(source: number, offset: number, length: number): void {
    if (length === 0) return;
    const from = source === HOLE ? 0 : offset;
    const total = this.total + length;
    const inRange = isSize(from) && isSize(length) && isSize(from + length) && isSize(total);
    if (!inRange || !isSize(source) || source > MAX_SOURCE) {
      throw new YoreError('BAD_DELTA', `a copy of ${length} bytes at ${offset} of source ${source} is out of range`);
    }
    if (source === this.lastSource && from === this.lastEnd) {
      this.starts[this.sources.length] = total;
    } else {
      this.sources.push(source);
      this.offsets.push(from);
      this.starts.push(total);
    }
    this.total = total;
    this.lastSource = source;
    this.lastEnd = source === HOLE ? 0 : from + length;
  }

  /** Hands over the copies and leaves the builder empty. */
  finish(): Control {
    const { sources, offsets, starts, total } = this;
    this.sources = [];
    this.offsets = [];
    this.starts = [0];
    this.total = 0;
    this.lastSource = -1;
    return { count: sources.length, length: total, sources, offsets, starts };
  }
}

/**
 * Visits, in order, the copies that cover `length` target bytes from `start`, each clipped to that range. Any part of
 * the range outside the target is ignored. Finding the first copy takes logarithmic time.
 */
export function forEachCopy(
  control: Control,
  start: number,
  length: number,
  visit: (source: number, offset: number, length: number, targetOffset: number) => void,
): void {
  const { sources, offsets, starts } = control;
  const end = Math.min(start + length, control.length);
  let position = Math.max(start, 0);
  for (let i = copyAt(control, position); position < end; i++) {
    const source = sources[i]!;
    const stop = Math.min(starts[i + 1]!, end);
    visit(source, source === HOLE ? 0 : offsets[i]! + (position - starts[i]!), stop - position, position);
    position = stop;
  }
}

/** Builds the whole target. Throws BAD_DELTA, before allocating it, if a copy does not fit its source. */
export function applyControl(control: Control, patch: Uint8Array, sources: readonly Uint8Array[]): Buffer {
  const bytesOf = (source: number): Uint8Array | undefined =>
    source === PATCH ? patch : sources[source - FIRST_SOURCE];

  forEachCopy(control, 0, control.length, (source, offset, length) => {
    if (source === HOLE) return;
    const bytes = bytesOf(source);
    if (bytes === undefined) throw new YoreError('BAD_DELTA', `the delta copies from a missing source, ${source}`);
    if (offset + length > bytes.length) {
      throw new YoreError(
        'BAD_DELTA',
        `the delta needs ${offset + length} bytes of source ${source}, which is shorter`,
      );
    }
  });

  const target = allocateTarget(control.length);
  forEachCopy(control, 0, control.length, (source, offset, length, targetOffset) => {
    if (source !== HOLE) copyBytes(bytesOf(source)!, offset, length, target, targetOffset);
  });
  return target;
}

/** Up to this length, a loop is cheaper than making a view to copy from. */
const SHORT_COPY = 32;

function allocateTarget(length: number): Buffer {
  try {
    return Buffer.alloc(length);
  } catch (cause) {
    throw new YoreError('BAD_DELTA', `a target of ${length} bytes does not fit in memory; read it by range`, { cause });
  }
}

/** The index of the last copy that starts at or before `position`. */
function copyAt({ count, starts }: Control, position: number): number {
  let low = 0;
  let high = count - 1;
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if (starts[middle]! <= position) low = middle;
    else high = middle - 1;
  }
  return low;
}

function isSize(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

/** Like `Buffer.copy` with no checks, and quicker for the short copies that deltas are full of. */
export function copyBytes(from: Uint8Array, offset: number, length: number, to: Uint8Array, at: number): void {
  if (length > SHORT_COPY) to.set(new Uint8Array(from.buffer, from.byteOffset + offset, length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[offset + i]!;
}
