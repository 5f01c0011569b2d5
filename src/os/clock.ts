/** `sec` is negative before 1970; `nsec` is always in [0, 1e9). */
export interface Timestamp {
  readonly sec: number;
  readonly nsec: number;
}

let origin = performance.timeOrigin;

/** The wall clock in microseconds. `Date` gives the millisecond, and the monotonic clock the rest. */
export function wallMicros(): number {
  const [coarse, elapsed] = [Date.now(), performance.now()];
  // The thread may have been preempted between the two readings, which must not pass for a clock that was set back.
  const isSetBack = origin + elapsed > coarse + 2 && origin + elapsed > Date.now() + 2;
  if (origin + elapsed < coarse || isSetBack) origin = Date.now() - performance.now();
  return Math.floor(Math.max(coarse, origin + elapsed) * 1000);
}

export function timestampOf(micros: number): Timestamp {
  const sec = Math.floor(micros / 1e6);
  return { sec, nsec: (micros - sec * 1e6) * 1000 };
}

export function microsOf({ sec, nsec }: Timestamp): number {
  return sec * 1e6 + Math.floor(nsec / 1000);
}

export function now(): Timestamp {
  return timestampOf(wallMicros());
}
