/** Tells the user that retention is paused because the clock jumped. */
import type { PendingJump } from '../../volume/api/types.js';
import { exactTime } from '../../volume/times.js';
import { formatTime } from './output.js';

const ADVICE = "If the clock is wrong, correct it. If that time did pass, go on with 'yore prune --trust-clock'.";

export function jsonClockJump(jump: PendingJump | undefined): object | null {
  return jump ? { from: exactTime(jump.from), to: exactTime(jump.to), advice: ADVICE } : null;
}

/** The jump, as part of a sentence. */
export function jumpInWords(jump: PendingJump): string {
  const [from, to] = [jump.from, jump.to].map((time) => formatTime(time / 1000));
  return `the clock jumped forward from ${from} to ${to}, or the volume was not in use then`;
}

export function describeClockJump(jump: PendingJump | undefined): string[] {
  return jump ? [`Retention by age waits: ${jumpInWords(jump)}.`, ADVICE] : [];
}
