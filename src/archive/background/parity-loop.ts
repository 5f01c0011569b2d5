import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../errors.js';
import type { Store } from '../../store/store.js';

/** Parity is updated once the store has been quiet for one poll, or in any case after MOST_WAIT_MS. */
const POLL_MS = 2000;
const MOST_WAIT_MS = 30_000;
const RETRY_MS = 30_000;
/** The rest after writing a group, as a multiple of the time that it took. */
const REST = { busy: 3, quiet: 0.25 };
const MOST_REST_MS = 2000;

/** Each scrub takes the files verified longest ago: a whole small store, or enough to cover a large one weekly. */
const FIRST_SCRUB_MS = 20_000;
const SCRUB_PERIOD_MS = 60 * 60_000;
const SCRUBS_PER_PASS = 7 * 24;
const LEAST_SCRUB_BYTES = 64 * 1024 * 1024;
const SCRUB_BYTES_PER_MS = (8 * 1024 * 1024) / 1000;

/** Gives new data parity and scrubs the old, in the background, until `signal` is aborted. */
export class ParityLoop {
  constructor(
    private readonly store: Store,
    private readonly signal: AbortSignal,
  ) {}

  /** Never rejects. */
  async run(): Promise<void> {
    await Promise.all([this.keepUpdating(), this.keepScrubbing()]);
  }

  private async keepUpdating(): Promise<void> {
    const { store } = this;
    let behindSince = Infinity;
    await this.repeat('writing parity', async () => {
      const changes = store.changes;
      await this.rest(POLL_MS);
      behindSince = store.isParityBehind ? Math.min(behindSince, performance.now()) : Infinity;
      const waited = performance.now() - behindSince;
      if (waited < 0 || (store.changes !== changes && waited < MOST_WAIT_MS)) return;
      let step = { start: performance.now(), changes: store.changes };
      await store.updateParity(async () => {
        const share = store.changes === step.changes ? REST.quiet : REST.busy;
        await this.rest(Math.min(MOST_REST_MS, (performance.now() - step.start) * share));
        step = { start: performance.now(), changes: store.changes };
      });
      behindSince = Infinity;
    });
  }

  private async keepScrubbing(): Promise<void> {
    const { store } = this;
    let wait = FIRST_SCRUB_MS;
    await this.repeat('scrubbing', async () => {
      await this.rest(wait);
      wait = SCRUB_PERIOD_MS;
      const budget = Math.max(LEAST_SCRUB_BYTES, store.storedBytes() / SCRUBS_PER_PASS);
      await store.scrub({ budget }, (bytes) => this.rest(bytes / SCRUB_BYTES_PER_MS));
    });
  }

  private async repeat(what: string, step: () => Promise<void>): Promise<void> {
    while (!this.signal.aborted) {
      try {
        await step();
      } catch (error) {
        // A full disk is not logged, since programs that write are told of it.
        if (!this.signal.aborted && codeOf(error) !== 'ENOSPC')
          this.store.log(`${what} will be tried again: ${messageOf(error)}`);
        await this.rest(RETRY_MS).catch(() => undefined);
      }
    }
  }

  private async rest(milliseconds: number): Promise<void> {
    await sleep(milliseconds, undefined, { signal: this.signal, ref: false });
    while (this.store.stall) await this.store.stall;
  }
}
