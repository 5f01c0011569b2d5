import { performance } from 'node:perf_hooks';
import { ERRNO } from '../errno.js';

/** A busy caller's next request comes sooner than this, and sooner than a sleeping thread could be woken for it. */
const SPIN_MS = 0.05;
const MOST_SKIPS = 64;

/**
 * Tries again and again for a moment, as long as that pays. When the caller needs the very core that we spin on,
 * spinning only keeps its request from coming, so each miss doubles the number of chances passed up.
 */
export class Spinner {
  private skips = 0;
  private skipsAfterMiss = 0;

  /** `attempt` returns EAGAIN while there is nothing. */
  constructor(private readonly attempt: () => number) {}

  /** Returns what the last attempt did, or EAGAIN if none was made. */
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
