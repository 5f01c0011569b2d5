import { compose, invert } from '../delta/algebra.js';
import { type Control, ControlBuilder, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../delta/control.js';
import { computeDelta } from '../delta/xdelta.js';
import { YoreError } from '../errors.js';
import type { Archives } from './archives.js';
import { MOST_PACKED_BYTES } from './background/loose.js';
import { type Contents, EMPTY } from './contents.js';
import { deltaOf } from './views/delta.js';
import { extentsOf } from './extents.js';
import type { Join } from './joins.js';

/** Describes contents as controls over the store's literal bytes. A leaf has the same source number in all of them. */
class Indexes {
  private readonly numbers = new Map<string, number>();

  constructor(private readonly contents: Contents) {}

  numberOf(node: number, isPatch = false): number {
    const key = `${node}${isPatch ? 'p' : ''}`;
    if (!this.numbers.has(key)) this.numbers.set(key, FIRST_SOURCE + this.numbers.size);
    return this.numbers.get(key)!;
  }

  /** All the controls beneath a content, composed. */
  of(node: number): Control {
    const builder = new ControlBuilder();
    for (const { leaf, offset, length } of extentsOf(this.contents, node, 0, this.contents.length(node))) {
      builder.add(leaf ? this.numberOf(leaf.node, leaf.isPatch) : HOLE, offset, length);
    }
    return builder.finish();
  }

  /** Describes a join's `from` as copies from the leaves of its `to`, and from `from` itself where the join has none. */
  across({ from, to, control }: Join): Control {
    const [builder, other] = [new ControlBuilder(), this.of(to)];
    forEachCopy(control, 0, control.length, (source, offset, length, at) => {
      if (source === FIRST_SOURCE)
        forEachCopy(other, offset, length, (...copy) => builder.add(copy[0], copy[1], copy[2]));
      else builder.add(source === HOLE ? HOLE : this.numberOf(from), at, length);
    });
    return builder.finish();
  }
}

/** The literal content that most of a content comes from: the reference version of its cluster. */
function referenceOf(contents: Contents, start: number, known: Map<number, number>): number {
  let node = start;
  for (let view; !known.has(node) && (view = deltaOf(contents.get(node).data));) {
    const longest = (a: number, b: number): number => (contents.length(b) > contents.length(a) ? b : a);
    node = contents.get(node).tally.edits > 0 ? view.sources.reduce(longest, EMPTY) : (view.sources[0] ?? EMPTY);
  }
  known.set(start, known.get(node) ?? node);
  return known.get(start)!;
}

/**
 * The joins that lead across the clusters between two versions, in the order to apply them. If one is missing, as
 * after pruning, a single new one is made between the two reference versions, which are literal.
 */
function joinsBetween(archives: Archives, archive: number, low: number, high: number): Join[] {
  const { contents } = archives;
  const [known, references] = [new Map<number, number>(), [] as number[]];
  for (const [number, { content }] of archives.versions(archive, low)) {
    if (number > high) break;
    const reference = referenceOf(contents, content, known);
    if (reference !== EMPTY && reference !== references.at(-1)) references.push(reference);
  }
  const [first, last] = [references[0], references.at(-1)];
  if (!first || !last || first === last) return [];
  const stored = (from: number, to: number): Join | undefined => {
    const join = contents.joins.get(from);
    return join && referenceOf(contents, join.to, known) === to ? join : undefined;
  };
  const upward = references.slice(1).map((next, i) => stored(references[i]!, next));
  const downward = references
    .slice(1)
    .map((next, i) => stored(next, references[i]!))
    .reverse();
  for (const joins of [upward, downward]) if (joins.every((join) => join !== undefined)) return joins;
  if (!contents.isLocal(first) || !contents.isLocal(last)) return [];
  // Larger contents share their chunks, and need no join.
  if (Math.max(contents.length(first), contents.length(last)) > MOST_PACKED_BYTES) return [];
  return [{ from: first, to: last, control: computeDelta(contents.bytes(first), [contents.bytes(last)]).control }];
}

/** Whether `extract` reads both contents. An evicted one has no stored delta, so small ones are compared afresh. */
function needsBothVersions(contents: Contents, source: number, target: number): boolean {
  const both = [source, target];
  return (
    both.some((node) => contents.isEvicted(node)) && both.every((node) => contents.length(node) <= MOST_PACKED_BYTES)
  );
}

function controlFromBytes(contents: Contents, source: number, target: number): Control {
  const { control } = computeDelta(contents.bytes(target), [contents.bytes(source)]);
  const builder = new ControlBuilder();
  forEachCopy(control, 0, control.length, (from, offset, length, at) =>
    builder.add(from, from === PATCH ? at : offset, length),
  );
  return builder.finish();
}

/** A delta from one version to another, as XDFS extracts it. */
export interface Extraction {
  /** Copies from FIRST_SOURCE are from the first version. Those from PATCH are new bytes, at their offset in the second. */
  readonly control: Control;
  readonly sourceLength: number;
  /** The content of the second version, to read the new bytes from. */
  readonly target: number;
}

/**
 * Extracts a delta between any two versions, in either direction. Both are folded down to the same literal bytes; the
 * first's index is then inverted and composed with the second's. Neither version is rebuilt.
 */
export function extract(archives: Archives, archive: number, from: number, to: number): Extraction {
  const { contents } = archives;
  const [source, target] = [from, to].map((number) => {
    const version = archives.get(archive, number);
    if (!version) throw new YoreError('ENOENT', `there is no version ${number}`);
    return version.content;
  }) as [number, number];
  const sourceLength = contents.length(source);
  if (needsBothVersions(contents, source, target))
    return { control: controlFromBytes(contents, source, target), sourceLength, target };
  const indexes = new Indexes(contents);
  let both = [indexes.of(source), indexes.of(target)];
  for (const join of joinsBetween(archives, archive, Math.min(from, to), Math.max(from, to))) {
    const [leaf, across] = [indexes.numberOf(join.from), indexes.across(join)];
    both = both.map((index) => compose(index, (number) => (number === leaf ? across : undefined)));
  }
  const [inverses, nothing] = [invert(both[0]!), new ControlBuilder().finish()];
  const control = compose(both[1]!, (number) =>
    number === HOLE || number === PATCH ? undefined : (inverses.get(number) ?? nothing),
  );
  return { control, sourceLength, target };
}
