/** Which versions the retention settings keep. */
import type { RetentionRules } from '../records/settings.js';

/** The moments between which a version was current. */
export interface TimeAsCurrent {
  readonly time: number;
  /** When it was last the current version of any name. Infinity if it is now. */
  readonly until: number;
}

const DAY_MS = 86_400_000;
const localDay = (date: Date): number => Date.UTC(date.getFullYear(), date.getMonth(), date.getDate()) / DAY_MS;

/** Each gives the same number for all times in one local hour, day, week from Monday, or month. */
const PERIODS = {
  keepHourly: (date: Date): number => localDay(date) * 24 + date.getHours(),
  keepDaily: localDay,
  keepWeekly: (date: Date): number => Math.floor((localDay(date) + 3) / 7),
  keepMonthly: (date: Date): number => date.getFullYear() * 12 + date.getMonth(),
};

/** Whether any `keep-` rule is set. The space cap is not one. */
export function hasKeepRule(rules: RetentionRules): boolean {
  return [
    rules.keepLast,
    rules.keepWithin,
    ...Object.keys(PERIODS).map((rule) => rules[rule as keyof typeof PERIODS]),
  ].some((rule) => rule !== undefined);
}

/** Keeps only the age rule and the space cap, and zeroes `keep-last` and the per-period counts. */
export function ageRuleOnly({ keepWithin = 0, maxSize }: RetentionRules): RetentionRules {
  return { keepWithin, maxSize, keepLast: 0, keepHourly: 0, keepDaily: 0, keepWeekly: 0, keepMonthly: 0 };
}

/** What the rules need to know of the clock. */
export interface Calendar {
  /** What the clock showed at a moment. */
  timeOf(moment: number): number;
  /** A lower bound on how long ago a moment was. */
  ageOf(moment: number): number;
  /** Numbers the runs between doubtful jumps of the clock. Within one run, the clock's times can be compared. */
  runOf(moment: number): number;
}

/** How far back the period rules reach, if every period has a version. 0 if there are none. */
export function reachOfPeriods({
  keepHourly = 0,
  keepDaily = 0,
  keepWeekly = 0,
  keepMonthly = 0,
}: RetentionRules): number {
  return Math.max(keepHourly / 24, keepDaily, keepWeekly * 7, keepMonthly * 31) * DAY_MS * 1000;
}

function steadyCalendar(now: number): Calendar {
  return { timeOf: (moment) => moment, ageOf: (moment) => now - moment, runOf: () => 0 };
}

/**
 * For each of one file's versions, oldest first, whether any rule keeps it. With no rule, all are kept. `clock` may be
 * just the present time, if the clock has never jumped.
 */
export function keptByRules(
  versions: readonly TimeAsCurrent[],
  rules: RetentionRules,
  clock: Calendar | number,
): boolean[] {
  if (!hasKeepRule(rules)) return versions.map(() => true);
  const calendar = typeof clock === 'number' ? steadyCalendar(clock) : clock;
  const { keepLast = 0, keepWithin } = rules;
  const kept = versions.map(
    ({ until }, i) =>
      i >= versions.length - keepLast || (keepWithin !== undefined && calendar.ageOf(until) < keepWithin),
  );
  for (const [rule, periodOf] of Object.entries(PERIODS)) {
    const most = rules[rule as keyof typeof PERIODS] ?? 0;
    const seen = new Set<number>();
    let [used, run] = [1, NaN];
    for (let i = versions.length - 1; i >= 0 && most > 0; i--) {
      const { time } = versions[i]!;
      const period = periodOf(new Date(calendar.timeOf(time) / 1000));
      // Across a false jump, two versions may or may not share a period. So both stay, and they count as one.
      if (calendar.runOf(time) !== run) seen.clear();
      else if (seen.has(period)) continue;
      else if (++used > most) break;
      [kept[i], run] = [true, calendar.runOf(time)];
      seen.add(period);
    }
  }
  return kept;
}
