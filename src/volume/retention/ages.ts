/** A lower bound on the age of a moment, whatever the wall clock has done. docs/time.md explains the rules. */
import { type ClockJump, type ClockState, jumpBefore, timeAfter, timeAt, timeBefore } from '../clock-jumps.js';
import { LEAST_JUMP } from '../records/history-clock.js';

/** No store is older than this, so a clock that showed an earlier time was wrong. */
const EARLIEST_TRUE_TIME = Date.UTC(2020, 0) * 1000;
/** A jump forward is large if it is more than this share of the span that an age is compared with. */
const LARGE_SHARE = 0.1;

/** A large jump forward, which may be time that has passed, or a clock that is ahead. */
export interface PendingJump {
  /** What the clock showed before and after it, in microseconds since 1970. */
  readonly from: number;
  readonly to: number;
}

/** The largest jump forward that is taken for time that has passed, by a rule that looks back over `span`. */
export function toleranceFor(span: number): number {
  return Math.max(LEAST_JUMP, span * LARGE_SHARE);
}

/** The jumps that cannot be elapsed time: jumps back, and jumps forward that a jump back undid or that undid one. */
function falseJumps(jumps: readonly ClockJump[]): Set<ClockJump> {
  const found = new Set<ClockJump>();
  /**
   * `gaps` are the jumps forward that are not disproved so far, and `peaks` the times that the clock fell back from.
   */
  const [gaps, peaks] = [[] as ClockJump[], [] as number[]];
  for (const jump of jumps) {
    const [from, to] = [timeBefore(jump), timeAfter(jump)];
    while (peaks.length > 0 && peaks.at(-1)! <= from) peaks.pop();
    if (jump.size <= -LEAST_JUMP) {
      found.add(jump);
      const index = gaps.findLastIndex((gap) => timeBefore(gap) - LEAST_JUMP <= to);
      const wasAhead = index >= 0 && to < timeAfter(gaps[index]!);
      if (wasAhead) for (const gap of gaps.splice(index)) found.add(gap);
      else peaks.push(from);
    } else if (jump.size >= LEAST_JUMP) {
      if (from < EARLIEST_TRUE_TIME || (peaks.at(-1) ?? Infinity) <= to + LEAST_JUMP) found.add(jump);
      else gaps.push(jump);
    }
  }
  return found;
}

/** Judges the age of moments for a rule that looks back over `span`. An age is never more than the clock can prove. */
export class Ages {
  /** The latest large jump, as long as less than `patience` has counted since it. */
  readonly pending: PendingJump | undefined;
  /** For each jump, the time from just before it until now. `counted` includes believable jumps, and `seen` none. */
  private readonly counted: number[] = [];
  private readonly seen: number[] = [];
  /** For each jump, how many jumps up to it are false or pending. Times across such a jump cannot be compared. */
  private readonly breaks: number[] = [];

  /** `patience` is how much time must count after a large jump before the jump no longer matters. */
  constructor(
    private readonly state: ClockState,
    span: number,
    patience = span,
  ) {
    const { jumps, now } = state;
    const [tolerance, disproved] = [toleranceFor(span), falseJumps(jumps)];
    let [counted, seen, end, isLatest] = [0, 0, timeAt(jumps, now), true];
    let waitedFor: ClockJump | undefined;
    for (let i = jumps.length - 1; i >= 0; i--) {
      const jump = jumps[i]!;
      const ran = Math.max(0, end - timeAfter(jump));
      [counted, seen, end] = [counted + ran, seen + ran, timeBefore(jump)];
      const size = disproved.has(jump) ? 0 : Math.max(0, jump.size);
      if (size <= tolerance || jump.trusted) counted += size;
      else {
        if (isLatest && counted < patience) waitedFor = jump;
        // Earlier large jumps count in part, or history would never age in a volume that is seldom mounted.
        if (!isLatest) counted += tolerance;
        isLatest = false;
      }
      [this.counted[i], this.seen[i]] = [counted, seen];
    }
    this.pending = waitedFor && { from: timeBefore(waitedFor), to: timeAfter(waitedFor) };
    for (const jump of jumps)
      this.breaks.push((this.breaks.at(-1) ?? 0) + Number(disproved.has(jump) || jump === waitedFor));
  }

  of(moment: number): number {
    const { jumps, now } = this.state;
    if (moment >= now) return 0;
    const [next, time] = [jumpBefore(jumps, moment) + 1, timeAt(jumps, moment)];
    const byClock = timeAt(jumps, now) - time;
    if (next === jumps.length) return byClock;
    const rest = Math.max(0, timeBefore(jumps[next]!) - time);
    // History from before the first recorded jump may hide unrecorded ones.
    const seen = this.seen[next]! + (next > 0 ? rest : 0);
    return Math.min(this.counted[next]! + rest, Math.max(byClock, seen));
  }

  /** Numbers the runs between false or pending jumps. Within one run, the clock's times can be compared. */
  runOf(moment: number): number {
    return this.breaks[jumpBefore(this.state.jumps, moment)] ?? 0;
  }
}
