import { messageOf } from '../errors.js';
import type { Volume } from '../volume/volume.js';
import type { Remotes } from './remotes.js';

const TICK_MS = 250;
const MOST_BACKOFF_MS = 5 * 60_000;
/**
 * The longest time between pushes. Pulled changes are on the remote already, so this device's history of them can wait
 * this long.
 */
const MOST_PUSH_INTERVAL_MS = 60 * 60_000;

/** When one remote's next work is due, by the monotonic clock. */
interface Schedule {
  pushAt: number;
  pullAt: number;
  failures: number;
  isBusy: boolean;
}

/**
 * Pushes `sync-delay` after each save, and polls for other devices' changes, as the setting `sync` says. After a
 * failure it backs off exponentially.
 */
export class AutoSync {
  private readonly schedules = new Map<string, Schedule>();
  private readonly timer: NodeJS.Timeout;
  private seenCount: number;
  private isStopped = false;

  constructor(
    private readonly volume: Volume,
    private readonly remotes: Remotes,
  ) {
    this.seenCount = volume.changes.count;
    this.timer = setInterval(() => this.tick(), TICK_MS).unref();
  }

  stop(): void {
    this.isStopped = true;
    clearInterval(this.timer);
  }

  private tick(): void {
    const { count: changeCount } = this.volume.changes;
    const { sync, syncDelay } = this.volume.config;
    if (sync === 'off') return this.schedules.clear();
    const [now, delay, hasChanges] = [performance.now(), syncDelay / 1000, changeCount !== this.seenCount];
    this.seenCount = changeCount;
    for (const url of this.remotes.urls) {
      const schedule = this.schedules.get(url) ?? { pushAt: now, pullAt: now, failures: 0, isBusy: false };
      this.schedules.set(url, schedule);
      if (hasChanges && (schedule.failures === 0 || schedule.isBusy))
        schedule.pushAt = Math.min(schedule.pushAt, now + delay);
      const [pushes, pulls] = [
        now >= schedule.pushAt,
        sync === 'on' && now >= schedule.pullAt && url === this.remotes.syncUrl,
      ];
      if (!schedule.isBusy && (pushes || pulls)) void this.run(url, schedule, { pushes, pulls, delay });
    }
  }

  private async run(
    url: string,
    schedule: Schedule,
    { pushes, pulls, delay }: { pushes: boolean; pulls: boolean; delay: number },
  ): Promise<void> {
    schedule.isBusy = true;
    const errors: unknown[] = [];
    const attempt = <T>(work: Promise<T>): Promise<T | undefined> =>
      work.catch((error: unknown) => void errors.push(error));
    if (pushes) {
      schedule.pushAt = performance.now() + MOST_PUSH_INTERVAL_MS;
      await attempt(this.remotes.push(url, { isRoutine: true }));
    }
    if (pulls) {
      if ((await attempt(this.remotes.pull(url)))?.needsPush) schedule.pushAt = 0;
      schedule.pullAt = performance.now() + delay;
    }
    // Work that an unmount interrupted does not count as a failure.
    if (this.isStopped) return;
    if (errors.length === 0) schedule.failures = 0;
    else {
      const [error] = errors;
      if (schedule.failures++ === 0) this.volume.store.log(`${url}: ${messageOf(error)}`);
      const wait = Math.min(delay * 2 ** (schedule.failures - 1), Math.max(delay, MOST_BACKOFF_MS));
      schedule.pushAt = schedule.pullAt = performance.now() + wait * (1 + Math.random() / 4);
    }
    schedule.isBusy = false;
  }
}
