import { setTimeout as sleep } from 'node:timers/promises';
import { YoreError } from '../../errors.js';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [50, 1000];
const MOST_SECONDS = 60;

/**
 * The wait for a listing to show an entry that can already be read. We cannot go on without it, since only the listing
 * tells whether a later snapshot has made that entry void.
 */
export class ListingLag {
  private readonly deadline = performance.now() + MOST_SECONDS * 1000;
  private pauseMs = FIRST_PAUSE_MS;

  /** Pauses before the next listing, or throws if that is no longer worth it. */
  async pause(path: string): Promise<void> {
    if (performance.now() > this.deadline) {
      const problem = `The remote has ${path}, but after ${MOST_SECONDS} s its listing still leaves that out.`;
      throw new YoreError(
        'UNREACHABLE',
        `${problem}\nNothing is lost. Try again later, or turn off its listing cache.`,
      );
    }
    await sleep(this.pauseMs);
    this.pauseMs = Math.min(2 * this.pauseMs, LONGEST_PAUSE_MS);
  }
}
