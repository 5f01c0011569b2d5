import { setImmediate } from 'node:timers/promises';
import { type Control, ControlBuilder, FIRST_SOURCE, forEachCopy } from '../control.js';
import { computeDelta } from '../xdelta.js';
import type { Source } from './format.js';
import { Landmarks } from './landmarks.js';

/** How much of the source one window is compared with. */
const BUDGET_BYTES = 24 * 2 ** 20;
const BLOCK_BYTES = 4096;
const SURVEY_BYTES = 4 * 2 ** 20;
/** How far to each side of a landmark, and of the predicted place, the source is searched for matches. */
const REACH_BYTES = 256 * 1024;
/** A landmark that the source repeats may well point at the wrong instance. */
const REPEATED_VOTES = 1;
const UNIQUE_VOTES = 16;

interface Range {
  readonly start: number;
  end: number;
}

/** Matches the windows of a target, in order, each against those parts of the source that it most resembles. */
export class WindowMatcher {
  private landmarks: Landmarks | undefined = undefined;
  /** Where in the source the next window starts, if it goes on as the last one ended. */
  private predicted = 0;

  constructor(private readonly source: Source) {}

  /** Reads the source once, unless it is small enough to compare whole. Call it before the first `match`. */
  async scan(progress: (done: number) => void): Promise<void> {
    const { length, read } = this.source;
    if (length <= BUDGET_BYTES) return;
    this.landmarks = new Landmarks(length);
    for (let offset = 0; offset < length; offset += SURVEY_BYTES) {
      this.landmarks.add(read(offset, Math.min(SURVEY_BYTES, length - offset)), offset);
      progress(offset);
      // Lets signal handlers run.
      await setImmediate();
    }
  }

  /** The offsets of the copies from FIRST_SOURCE count from the start of the whole source. */
  match(window: Uint8Array): Control {
    const { source, predicted } = this;
    const builder = new ControlBuilder();
    this.predicted += window.length;
    if (this.predicted <= source.length && Buffer.compare(source.read(predicted, window.length), window) === 0) {
      builder.add(FIRST_SOURCE, predicted, window.length);
      return builder.finish();
    }

    const ranges = this.likelyRanges(window, predicted);
    const parts = ranges.map(({ start, end }) => new Uint8Array(source.read(start, end - start)));
    forEachCopy(computeDelta(window, parts).control, 0, window.length, (part, offset, length, at) => {
      if (part < FIRST_SOURCE) return builder.add(part, offset, length);
      const from = ranges[part - FIRST_SOURCE]!.start + offset;
      builder.add(FIRST_SOURCE, from, length);
      this.predicted = from + (window.length - at);
    });
    return builder.finish();
  }

  private likelyRanges(window: Uint8Array, predicted: number): Range[] {
    const { length } = this.source;
    if (this.landmarks === undefined) return [{ start: 0, end: length }];
    const votes = new Map<number, number>();
    const vote = (start: number, end: number, count: number): void => {
      for (
        let block = Math.floor(Math.max(start, 0) / BLOCK_BYTES);
        block * BLOCK_BYTES < Math.min(end, length);
        block++
      ) {
        votes.set(block, (votes.get(block) ?? 0) + count);
      }
    };
    vote(predicted - REACH_BYTES, predicted + window.length + REACH_BYTES, UNIQUE_VOTES);
    // What lies between two landmarks may belong with either.
    this.landmarks.find(window).forEach(({ at, offset, unique }, i, all) => {
      const before = Math.min(at - (all[i - 1]?.at ?? 0), REACH_BYTES);
      const after = Math.min((all[i + 1]?.at ?? window.length) - at, REACH_BYTES);
      vote(offset - before, offset + after, unique ? UNIQUE_VOTES : REPEATED_VOTES);
    });

    const winners = [...votes].sort((a, b) => b[1] - a[1]).slice(0, BUDGET_BYTES / BLOCK_BYTES);
    const ranges: Range[] = [];
    for (const start of winners.map(([block]) => block * BLOCK_BYTES).sort((a, b) => a - b)) {
      const end = Math.min(start + BLOCK_BYTES, length);
      const last = ranges.at(-1);
      if (last?.end === start) last.end = end;
      else ranges.push({ start, end });
    }
    return ranges;
  }
}
