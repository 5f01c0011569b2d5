/**
 * A device's clock jumps travel as the states of a name log that no folder has. A release that does not know of them
 * never reaches that name log, but keeps its states when it collects the remote, which it would not do for a new field.
 */
import { decode, encode } from '../../store/schema.js';
import type { ClockJump } from '../../volume/clock-jumps.js';
import { CLOCK_JUMP } from '../../volume/api/types.js';
import { changedState, UNUSED } from '../../volume/api/types.js';
import { type ImageState, remoteDamage } from './records.js';

export const JUMPS_NAME_LOG = 3;
const NAME = Buffer.from('clock');

/** Encodes a clock jump as a name state. An undefined `jump` says that the jump at `moment` has been forgotten. */
export function jumpAsState(moment: number, jump: ClockJump | undefined): ImageState {
  const state = jump && changedState(UNUSED, { target: encode(CLOCK_JUMP, jump) });
  return { nameLog: JUMPS_NAME_LOG, name: NAME, time: moment, state };
}

export function jumpsIn(states: readonly ImageState[]): ClockJump[] {
  return states.flatMap(({ time: moment, state }) => {
    if (!state) return [];
    try {
      const jump = { moment, ...decode(CLOCK_JUMP, state.target) };
      if (jump.offset <= moment + 1 && Number.isSafeInteger(jump.size)) return [jump];
    } catch {
      // Reported below, like a jump that makes no sense.
    }
    throw remoteDamage('it holds a malformed jump of a clock');
  });
}
