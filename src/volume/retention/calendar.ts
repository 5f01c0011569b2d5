import { type ClockState, timeAt } from '../clock-jumps.js';
import { Ages, type PendingJump } from './ages.js';
import { type Calendar, reachOfPeriods } from './rules.js';
import type { RetentionRules } from '../records/settings.js';

/** For the period rules, a jump is large if it exceeds a tenth of this. So a month without mounting is not large. */
const PERIODS_SPAN = 320 * 86_400e6;

/** The clock as `rules` see it. `pending` is a large jump that makes them keep more than the clock's times would. */
export function calendarFor(state: ClockState, rules: RetentionRules): Calendar & { pending?: PendingJump } {
  const ages = new Ages(state, rules.keepWithin ?? 0);
  const periods = new Ages(state, PERIODS_SPAN, reachOfPeriods(rules));
  return {
    timeOf: (moment) => timeAt(state.jumps, moment),
    ageOf: (moment) => ages.of(moment),
    runOf: (moment) => periods.runOf(moment),
    pending: ages.pending ?? periods.pending,
  };
}
