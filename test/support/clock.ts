/** A false clock for this process, which lasts as long as the current test. */
import { onTestFinished, vi } from 'vitest';

export const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
export const YEAR = 365 * DAY;

/** It starts at a local noon, and moves only when it is told to. All spans are in milliseconds. */
export class FalseClock {
  /** What the wall clock shows, less the true time. */
  error = 0;
  private trueTime = new Date(2026, 3, 15, 12).getTime();
  private monotonic = Math.ceil(performance.now());

  constructor() {
    const spies = [
      vi.spyOn(Date, 'now').mockImplementation(() => this.now),
      vi.spyOn(performance, 'now').mockImplementation(() => this.monotonic),
    ];
    onTestFinished(() => spies.forEach((spy) => spy.mockRestore()));
  }

  get now(): number {
    return this.trueTime + this.error;
  }

  /** As `date +%FT%TZ` prints it. */
  get text(): string {
    return `${new Date(this.now).toISOString().slice(0, 19)}Z`;
  }

  pass(span: number): void {
    this.trueTime += span;
    this.monotonic += span;
  }

  /** Lets time pass unseen, as it does while the machine is suspended or the volume closed. */
  skip(span: number): void {
    this.trueTime += span;
  }

  resetTo1970(): void {
    this.error = MINUTE - this.trueTime;
  }
}
