/**
 * Converts between moments, which order history and always rise, and times, which are what the wall clock showed.
 * Both are in microseconds. They are equal until the clock is first set back. docs/time.md has the rules.
 */
import type { TimeRange } from './times.js';

/** See `ClockJump` in format.proto. Lists of jumps are in the order of their moments. */
export interface ClockJump {
  readonly moment: number;
  readonly offset: number;
  readonly size: number;
  readonly trusted: boolean;
}

/** The clock's jumps, and the moment that it is now. */
export interface ClockState {
  readonly jumps: readonly ClockJump[];
  readonly now: number;
}

/** Whether something changed between two moments, both included. */
export type ChangeTest = (first: number, last: number) => boolean;

/** A time with this precision or better is matched against the moments of changes, if the clock showed it twice. */
const EXACT_MICROS = 1000;
/** The moment that undoes a restore is this long before the restore's first change. */
const UNDO_LEAD = 2;
const DAY = 86_400e6;

/** The index of the last jump at or before a moment, or -1. */
export function jumpBefore(jumps: readonly ClockJump[], moment: number): number {
  let [low, high] = [0, jumps.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (jumps[middle]!.moment <= moment) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** What the wall clock showed at a moment. */
export function timeAt(jumps: readonly ClockJump[], moment: number): number {
  return moment - (jumps[jumpBefore(jumps, moment)]?.offset ?? 0);
}

/** What the wall clock showed just after a jump. */
export const timeAfter = ({ moment, offset }: ClockJump): number => moment - offset;
/** What the wall clock showed just before a jump. */
export const timeBefore = (jump: ClockJump): number => timeAfter(jump) - jump.size;

/** A stretch of history between two jumps, in which the clock ran evenly from time `start` to time `end`. */
interface Run {
  readonly start: number;
  readonly end: number;
  readonly offset: number;
  readonly firstMoment: number;
  readonly lastMoment: number;
  /** False for the history before the first jump that was noted, which may hide jumps of its own. */
  readonly isWatched: boolean;
}

/** The latest first. */
function runsOf({ jumps, now }: ClockState): Run[] {
  return Array.from({ length: jumps.length + 1 }, (_, i) => {
    const [{ moment = 0, offset = 0 } = {}, next] = [jumps[i - 1], jumps[i]];
    return {
      start: moment - offset,
      end: next ? timeBefore(next) : now - offset,
      offset,
      firstMoment: moment,
      lastMoment: next ? next.moment - 1 : Infinity,
      isWatched: i > 0,
    };
  }).reverse();
}

function momentIn({ offset, firstMoment, lastMoment }: Run, time: number): number {
  return Math.min(Math.max(time + offset, firstMoment), lastMoment);
}

/**
 * The moment at which the clock showed a time. If it showed that time more than once, this is the latest such moment,
 * unless a change was made at exactly that time on an earlier occasion. If it never showed the time, this is the moment
 * at which it last jumped past it.
 */
export function momentAt(state: ClockState, { first, last }: TimeRange, changed: ChangeTest = () => false): number {
  const runs = runsOf(state);
  const now = runs[0]!.end;
  const showing = runs.filter(({ start, end }) => start <= last && first <= end);
  // History from before the first recorded jump may end late because the clock was ahead. Do not resolve "tomorrow"
  // into it.
  const likely = showing.find(({ isWatched, end }) => isWatched || first <= now || end - first < first - now);
  const fallback = likely ?? runs.find(({ start }) => start <= last) ?? runs.at(-1)!;
  const hasStamp = ({ offset, firstMoment, lastMoment }: Run): boolean => {
    const [from, to] = [Math.max(first + offset, firstMoment), Math.min(last + offset + UNDO_LEAD, lastMoment)];
    return from <= to && changed(from, to);
  };
  const isDisputed = last - first < EXACT_MICROS && showing.some((run) => run !== fallback);
  return momentIn((isDisputed ? showing.find(hasStamp) : undefined) ?? fallback, last);
}

/**
 * The moment that was `span` ago: the later of two estimates. Subtracting from the wall clock is too early if the clock
 * has been set back since. Counting only the time that was seen to pass is too early if the volume has been closed
 * since.
 */
export function momentAgo(state: ClockState, span: number): number {
  const runs = runsOf(state);
  const time = Math.max(0, runs[0]!.end - span);
  const byClock = momentAt(state, { first: time, last: time });
  let left = span;
  for (const [i, run] of runs.entries()) {
    if (!run.isWatched && i > 0 && run.end - runs[i - 1]!.start > DAY) break;
    if (left <= run.end - run.start) return Math.max(byClock, momentIn(run, run.end - left));
    left -= run.end - run.start;
  }
  return byClock;
}

/** Returns a test of whether a moment's time, to the second, is ambiguous: the clock showed it again later, or will. */
export function ambiguityTest(state: ClockState): (moment: number) => boolean {
  const { jumps } = state;
  if (jumps.every(({ offset }) => offset === 0)) return () => false;
  const runs = runsOf(state);
  const now = runs[0]!.end;
  // For each run, the earliest time that the clock has shown since.
  const lowest: number[] = [Infinity];
  for (const { start } of runs) lowest.push(Math.min(start, lowest.at(-1)!));
  return (moment) => {
    const index = jumps.length - 1 - jumpBefore(jumps, moment);
    const time = timeAt(jumps, moment);
    const second = time - (time % 1e6);
    if (lowest[index]! >= second + 1e6) return false;
    // A time that is still in the future is ambiguous too, since the clock will show it again.
    return second > now || runs.some(({ start, end }, i) => i < index && start < second + 1e6 && second <= end);
  };
}
