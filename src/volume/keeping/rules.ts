/** Which versions the retention settings keep. Times are in microseconds. */
export interface RetentionRules {
  readonly keepLast: number | undefined;
  readonly keepWithin: number | undefined;
  readonly keepHourly: number | undefined;
  readonly keepDaily: number | undefined;
  readonly keepWeekly: number | undefined;
  readonly keepMonthly: number | undefined;
  /** In bytes. */
  readonly maxSize: number | undefined;
}

export interface Tenure {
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

export function thins(rules: RetentionRules): boolean {
  return [
    rules.keepLast,
    rules.keepWithin,
    ...Object.keys(PERIODS).map((rule) => rules[rule as keyof typeof PERIODS]),
  ].some((rule) => rule !== undefined);
}

/** The rules less those that count versions. */
export function onlyWithin({ keepWithin = 0, maxSize }: RetentionRules): RetentionRules {
  return { keepWithin, maxSize, keepLast: 0, keepHourly: 0, keepDaily: 0, keepWeekly: 0, keepMonthly: 0 };
}

/** For each of one file's versions, oldest first, whether any rule keeps it. With no rule, all are kept. */
export function keptByRules(versions: readonly Tenure[], rules: RetentionRules, now: number): boolean[] {
  if (!thins(rules)) return versions.map(() => true);
  const { keepLast = 0, keepWithin } = rules;
  const kept = versions.map(
    ({ until }, i) => i >= versions.length - keepLast || (keepWithin !== undefined && until > now - keepWithin),
  );
  for (const [rule, periodOf] of Object.entries(PERIODS)) {
    let [left, last] = [rules[rule as keyof typeof PERIODS] ?? 0, NaN];
    for (let i = versions.length - 1; i >= 0 && left > 0; i--) {
      const period = periodOf(new Date(versions[i]!.time / 1000));
      if (period === last) continue;
      [kept[i], last] = [true, period];
      left--;
    }
  }
  return kept;
}
