import { performance } from 'node:perf_hooks';
import { ERRNO } from '../errno.js';

/** A busy caller's next request comes sooner than this, and sooner than a sleeping thread could be woken for it. */
const SPIN_MS = 0.05;
const MOST_SKIPS = 64;

/**
 * Busy-polls for the next request for up to SPIN_MS, with exponential backoff. If the calling program needs the core
 * that this thread spins on, spinning only delays its request, so each timeout doubles the number of spins skipped.
 */
export class Spinner {
  private skips = 0;
  private skipsAfterMiss = 0;

  /** `attempt` returns EAGAIN while there is no request. */
  constructor(private readonly attempt: () => number) {}

  /** Returns the result of the last attempt, or EAGAIN if none was made. */
  spin(): number {
    if (this.skips > 0) {
      this.skips--;
      return ERRNO.EAGAIN;
    }
    const end = performance.now() + SPIN_MS;
    let errno: number;
    let inTime: boolean;
    do {
      errno = this.attempt();
      inTime = performance.now() < end;
    } while (errno === ERRNO.EAGAIN && inTime);

    this.skips = inTime ? 0 : this.skipsAfterMiss;
    this.skipsAfterMiss = inTime ? this.skipsAfterMiss >> 1 : Math.min(2 * this.skipsAfterMiss + 1, MOST_SKIPS);
    return errno;
  }
}
