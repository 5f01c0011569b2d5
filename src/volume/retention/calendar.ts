import { type ClockState, timeAt } from '../clock-jumps.js';
import { Ages, type PendingJump } from './ages.js';
import { type Calendar, reachOfPeriods } from './rules.js';
import type { RetentionRules } from '../records/settings.js';

/** To the rules by period, a jump is large if it is more than a tenth of this. A break of a month is still none. */
const PERIODS_SPAN = 320 * 86_400e6;

/** The clock as these rules see it, with the jump that makes them keep more than its times alone would. */
export function calendarFor(state: ClockState, rules: RetentionRules): Calendar & { pending?: PendingJump } {
  const ages = new Ages(state, rules.keepWithin ?? 0);
  const periods = new Ages(state, PERIODS_SPAN, reachOfPeriods(rules));
  return {
    timeOf: (moment) => timeAt(state.jumps, moment),
    ageOf: (moment) => ages.of(moment),
    stretchOf: (moment) => periods.stretchOf(moment),
    pending: ages.pending ?? periods.pending,
  };
}
