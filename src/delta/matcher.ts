// Chooses the copies of a delta. At each unmatched byte of the target it tries the places that recent matches predict,
// then the fingerprint table, and extends each candidate both ways. A match's gain is the patch bytes it saves, less
// the cost of its address. The best one within a short look-ahead is kept.
//
// With one entry a bucket, the table often points at the wrong instance of repeated text. So a match may extend back
// over those already kept and replace them, and the first distinctive window after a poor stretch repairs all of it.

import { commonAfter, commonBefore, type Words, wordsOf } from './common-run.js';
import { fingerprint, roll, WIDTH } from './fingerprint.js';
import { SourceIndex } from './source-index.js';

/** The source of a match that is a run of zeros. */
export const ZEROS = -1;

export interface Match {
  /** An index into the list of sources, or ZEROS. */
  readonly source: number;
  /** The source offset minus the target offset. */
  readonly diagonal: number;
  /** The range of the target that the match covers. */
  readonly start: number;
  readonly end: number;
  /** The cost of storing the match, counted in patch bytes. */
  readonly cost: number;
}

// Costs are several times the size of an encoded copy, because a patch compresses well and an address does not.
const SAME_DIAGONAL_COST = 7;
const NEAR_COST = 31;
const FAR_COST = 39;
/** How far from a predicted place a match may be and still count as near. */
const NEAR_DISTANCE = 128;

/** How many bytes past the first worthwhile match to look for a better one. It spans several strides of the index. */
const LOOK_AHEAD = 24;
/** A match that reaches this far ahead ends the search at once. */
const LONG_MATCH = 1024;
/** A match this long is taken to show how the target lines up with its source. */
const ANCHOR_LENGTH = 64;
/** Predictions are tried for this many unmatched bytes. After that only the table is. */
const PREDICTION_RANGE = 1024;
/**
 * After this many unmatched bytes the search samples: one stride of windows, then a gap that grows with the distance.
 * A match longer than the gap is still found, and extended back to its start.
 */
const SKIP_AFTER = 4096;
const SKIP_SHIFT = 8;
const MAX_SKIP = 256;
/** Bytes that may be compared again under kept matches, for each byte of the target. This keeps the time linear. */
const REPAIR_BUDGET = 16;

/** Returns matches in target order, none empty and none overlapping. */
export function findMatches(target: Uint8Array, sources: readonly Uint8Array[]): readonly Match[] {
  return sources.length === 0 ? [] : new Matcher(target, sources).run();
}

const ORIGIN: Match = { source: 0, diagonal: 0, start: 0, end: 0, cost: 0 };

class Matcher {
  private readonly target: Words;
  private readonly sources: readonly Words[];
  private readonly kept: Match[] = [];
  /** The end of the last match kept. */
  private covered = 0;
  /** The latest match on the main diagonal, and the latest on another. */
  private anchor = ORIGIN;
  private detour = ORIGIN;
  private best: Match | undefined = undefined;
  private bestGain = 0;
  private recompared = 0;
  /** The end of the last run of zeros measured. */
  private zerosEnd = 0;

  constructor(target: Uint8Array, sources: readonly Uint8Array[]) {
    this.target = wordsOf(target);
    this.sources = sources.map(wordsOf);
  }

  /** Matches the prefix and suffix shared with the first source directly, so that one small edit needs no index. */
  run(): readonly Match[] {
    const { length } = this.target.bytes;
    const first = this.sources[0]!;
    this.consider(0, 0, 0);
    this.keepBest();

    const suffix = commonBefore(this.target, length, first, first.bytes.length, length - this.covered);
    const suffixStart = length - suffix;
    if (suffixStart - this.covered > NEAR_COST) this.scan(suffixStart);

    const at = Math.max(suffixStart, this.covered);
    this.consider(at, 0, first.bytes.length - length);
    this.keepBest();
    return this.kept;
  }

  private scan(end: number): void {
    const index = new SourceIndex(this.sources.map((source) => source.bytes));
    while (this.covered < end) {
      this.search(index, end);
      if (this.best === undefined) return;
      this.keepBest();
    }
  }

  /** Looks between the last match kept and `end` for the next one, and leaves it in `best`. */
  private search(index: SourceIndex, end: number): void {
    const { anchor, detour, covered } = this;
    const { bytes } = this.target;
    let stop = end;
    let print = 0;

    // Windows that hold the byte where the last match failed are the likeliest to be distinctive.
    let restart = Math.max(covered - WIDTH + 1, 0);
    for (let at = restart; at < stop; at++) {
      if (at >= covered && at - covered < PREDICTION_RANGE) {
        // The edit replaced bytes, or ended a detour, or inserted bytes.
        this.consider(at, anchor.source, anchor.diagonal);
        this.consider(at, detour.source, detour.diagonal);
        this.consider(at, anchor.source, anchor.end + anchor.diagonal - at);
      }
      if (at + WIDTH <= bytes.length) {
        print = at === restart ? fingerprint(bytes, at) : roll(print, bytes, at);
        if (index.find(print)) this.consider(Math.max(at, covered), index.source, index.offset - at);
        if (print === 0 && at >= covered) this.considerZeros(at);
      }
      if (this.best !== undefined) {
        if (this.best.end - at >= LONG_MATCH) return;
        stop = Math.min(stop, Math.max(at, covered) + LOOK_AHEAD, this.best.end);
      } else if (at - covered > SKIP_AFTER && at - restart >= index.stride) {
        at += Math.min((at - covered) >>> SKIP_SHIFT, MAX_SKIP);
        restart = at + 1;
      }
    }
  }

  /** Offers a diagonal as the match through `at`. It may point outside the source. */
  private consider(at: number, source: number, diagonal: number): void {
    const { target, best } = this;
    const words = this.sources[source]!;
    const offset = at + diagonal;
    if (offset < 0 || offset + 4 > words.bytes.length || at + 4 > target.bytes.length) return;
    if (target.view.getInt32(at, true) !== words.view.getInt32(offset, true)) return;
    if (best?.diagonal !== diagonal || best.source !== source) this.extend(at, source, diagonal);
  }

  /** Prefers a hole for a long run of zeros that `best` does not cover, which might otherwise take many short copies. */
  private considerZeros(at: number): void {
    if (at < this.zerosEnd) return;
    const { bytes } = this.target;
    let start = at;
    let end = at;
    while (end < bytes.length && bytes[end] === 0) end++;
    this.zerosEnd = end;
    if (end - at < LONG_MATCH || end <= (this.best?.end ?? 0)) return;
    while (start > this.covered && bytes[start - 1] === 0) start--;
    this.best = { source: ZEROS, diagonal: 0, start, end, cost: NEAR_COST };
  }

  /** Extends a candidate both ways, and makes it `best` if it gains the most so far. */
  private extend(at: number, source: number, diagonal: number): void {
    const { target, kept, covered } = this;
    const words = this.sources[source]!;
    const end = at + commonAfter(target, at, words, at + diagonal);
    const budget = REPAIR_BUDGET * covered - this.recompared;
    let start = at - commonBefore(target, at, words, at + diagonal, at - covered + budget);
    this.recompared += Math.max(covered - start, 0);

    // Replace each overlapped match whose remainder would not pay for itself, and stop short of the first that would.
    let gain = end - Math.max(start, covered);
    let next = covered;
    for (let i = kept.length - 1; i >= 0 && start < next; i--) {
      const old = kept[i]!;
      gain += next - Math.max(start, old.end);
      if (start >= old.end) break;
      if (start - old.start > old.cost) {
        start = old.end;
        break;
      }
      gain += old.cost - Math.max(start - old.start, 0);
      next = old.start;
    }

    const cost = this.costOf(source, diagonal, start);
    if (gain - cost > this.bestGain) {
      this.best = { source, diagonal, start, end, cost };
      this.bestGain = gain - cost;
    }
  }

  private costOf(source: number, diagonal: number, start: number): number {
    const { anchor, detour } = this;
    const fromAnchor = source === anchor.source ? Math.abs(diagonal - anchor.diagonal) : Infinity;
    const fromDetour = source === detour.source ? Math.abs(diagonal - detour.diagonal) : Infinity;
    if (fromAnchor === 0 || fromDetour === 0) return SAME_DIAGONAL_COST;
    const skipped = source === anchor.source ? Math.abs(start + diagonal - anchor.end - anchor.diagonal) : Infinity;
    return Math.min(fromAnchor, fromDetour, skipped) < NEAR_DISTANCE ? NEAR_COST : FAR_COST;
  }

  private keepBest(): void {
    const { best, kept } = this;
    if (best === undefined) return;
    while (kept.length > 0 && kept[kept.length - 1]!.end > best.start) kept.pop();
    kept.push(best);
    this.covered = best.end;
    this.best = undefined;
    this.bestGain = 0;

    if (best.source === ZEROS) return;
    if (inLine(best, this.anchor)) {
      this.anchor = best;
    } else if (inLine(best, this.detour) || best.end - best.start >= ANCHOR_LENGTH) {
      this.detour = this.anchor;
      this.anchor = best;
    } else {
      this.detour = best;
    }
  }
}

function inLine(a: Match, b: Match): boolean {
  return a.source === b.source && a.diagonal === b.diagonal;
}
