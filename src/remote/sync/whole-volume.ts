/** The first push to a remote, and any other that handles the event `everything`. */
import type { ChangeEvent } from '../../volume/api/types.js';
import type { Replica } from '../state/replica.js';
import { Batch, MOST_RECORDS, type SkippedEvents } from './batch.js';
import { eventsOfVolume } from './expand-events.js';

const EVERYTHING: ChangeEvent = { kind: 'everything' };
const EVENTS_AT_ONCE = 100;
/**
 * Each entry costs several waits for disks, and these batches are read with pauses, so all but the first few are
 * larger than usual.
 */
const [SMALL_BATCHES, MOST_RECORDS_LATER] = [3, 6 * MOST_RECORDS];

/**
 * Sends the whole volume as it walks through it, with no stored event for each record. Whatever changes meanwhile gets
 * an event of its own. `everything` stays in the subscription until the end, so after an interruption the next push
 * walks again, and skips the paths and contents that have arrived.
 */
export class WholeVolume {
  /** These two outlive a batch that has to be made again. */
  private events: Iterator<ChangeEvent> | undefined;
  private readonly unsent: ChangeEvent[] = [];
  private sentBatches = 0;

  constructor(
    private readonly replica: Replica,
    private readonly skipped: SkippedEvents,
  ) {}

  /** A guess at the number of events, for a progress bar: one for each version, and a path and a state for each file. */
  get size(): number {
    const { records } = this.replica.remoteState.volume;
    return records.counter('versions') + 2 * records.counter('regularFiles');
  }

  /** Does nothing unless the subscription has `everything`. It leaves the last events there, for the cut. */
  async send(sendBatch: (batch: Batch) => Promise<void>): Promise<void> {
    const { remoteState, slicer } = this.replica;
    const { subscription, volume } = remoteState;
    if (!this.events) {
      const [first] = subscription.events();
      if (first?.kind !== 'everything') return;
      subscription.take(EVERYTHING);
      this.events = eventsOfVolume(remoteState);
    }
    while (await this.gather(this.events)) {
      const batch = new Batch(remoteState, this.skipped);
      while (batch.recordCount < this.mostRecords) {
        // Each event is read as soon as the walk gives it, while its records are in the cache.
        if (batch.eventCount === this.unsent.length && !this.step(this.events)) break;
        const event = this.unsent[batch.eventCount]!;
        // A record that has changed since the subscription began has a stored event too, which need not send it again.
        if (subscription.has(event)) subscription.take(event);
        batch.read(event);
        const pause = slicer.pause();
        if (pause) await pause;
      }
      await sendBatch(batch);
      batch.finish();
      this.sentBatches++;
      this.unsent.splice(0, batch.eventCount);
    }
    while (this.unsent.length > 0) {
      const some = this.unsent.splice(0, EVENTS_AT_ONCE);
      volume.records.transact(() => some.forEach((event) => subscription.add(event)));
      await slicer.pause();
    }
    subscription.finish(EVERYTHING);
    this.events = undefined;
  }

  private get mostRecords(): number {
    return this.sentBatches < SMALL_BATCHES ? MOST_RECORDS : MOST_RECORDS_LATER;
  }

  /** Walks on until the unsent events are too many for the cut. Returns false if the walk ends first. */
  private async gather(events: Iterator<ChangeEvent>): Promise<boolean> {
    while (this.unsent.length <= MOST_RECORDS) {
      if (!this.step(events)) return false;
      const pause = this.replica.slicer.pause();
      if (pause) await pause;
    }
    return true;
  }

  /** Adds the walk's next event to the unsent ones. Returns false if there is none. */
  private step(events: Iterator<ChangeEvent>): boolean {
    const next = events.next();
    if (!next.done) this.unsent.push(next.value);
    return !next.done;
  }
}
