import { numberKey } from '../../store/keys.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Directory } from '../../store/directory.js';
import { BLANK_ENTRY, completeUpdate, ENTRY, type Entry, keyOf, type Update } from '../format/records.js';
import { countOf } from '../format/siblings.js';
import { slices } from '../image.js';
import type { RemoteState } from './remote-state.js';

const UPDATES_IN_RECORD = 100;
/** The first character of a key. The device's id follows. */
const [INCOMING, OWN] = ['i', 'o'];

/**
 * The updates of pushes that have not finished. Those of other devices wait here, and not in the inbox, so that a pull
 * applies a whole push or none of it. This store's own are listed too, in case it never finishes under the same id.
 */
export class ProvisionalUpdates {
  constructor(
    private readonly remoteState: RemoteState,
    private readonly slicer: TimeSlicer,
  ) {}

  /** Sets aside the updates of the entry `number`, or of one `part` of it if it is a snapshot. */
  async keep(device: number, updates: readonly Update[], number: number, part: number): Promise<void> {
    const prefix = (device === this.remoteState.record.device ? OWN : INCOMING) + numberKey(device) + numberKey(number);
    for (const [i, some] of [...slices(updates, UPDATES_IN_RECORD)].entries()) {
      this.table.set(prefix + numberKey(part) + numberKey(i), { ...BLANK_ENTRY, updates: some });
      await this.slicer.pause();
    }
  }

  /** A device has finished its push. Passes its updates to `receive`, oldest first. */
  async settle(device: number, receive: (update: Update) => void): Promise<void> {
    if (device === this.remoteState.record.device) await this.drain(OWN + numberKey(device));
    else await this.drain(INCOMING + numberKey(device), receive);
  }

  /** Like `settle`, for a push that will not finish. The next push of this store sends those paths as its own. */
  async adopt(device: number, receive: (update: Update) => void): Promise<void> {
    const prefix = INCOMING + numberKey(device);
    for (const [key, record] of this.table.within(prefix)) {
      this.table.set(OWN + key.slice(1), { ...BLANK_ENTRY, updates: record.updates });
      await this.slicer.pause();
    }
    await this.drain(prefix, receive);
  }

  /** Forgets the other devices' updates. Call it before reading the log from its start or from a snapshot. */
  forgetIncoming(): Promise<void> {
    return this.drain(INCOMING);
  }

  /**
   * Makes the next push send again each path that this store last sent in a push which it began under an earlier id.
   * No entry will ever complete that push, so the other devices would wait for ever.
   */
  async resendAbandoned(): Promise<void> {
    const { remoteState } = this;
    const current = OWN + numberKey(remoteState.record.device);
    const resend = (update: Update): void => {
      const path = keyOf(update.path);
      const { siblings, mark } = remoteState.synced(path);
      if (!siblings.some((sibling) => sibling.device === update.device && countOf(sibling) === countOf(update))) return;
      // No state of the path has this digest.
      const stale = { archive: mark?.archive ?? 0, number: mark?.number ?? 0, digest: Buffer.of(0) };
      remoteState.setSynced(path, { siblings, mark: stale });
      remoteState.subscription.add({ kind: 'path', path });
    };
    await this.drain(OWN, resend, current);
  }

  private get table(): Directory<Entry> {
    return this.remoteState.table('provisional', ENTRY);
  }

  private async drain(prefix: string, work?: (update: Update) => void, except?: string): Promise<void> {
    const { table } = this;
    for (const [key, { updates }] of table.within(prefix)) {
      if (except && key.startsWith(except)) continue;
      this.remoteState.volume.records.transact(() => {
        if (work) for (const update of updates) work(completeUpdate(update));
        table.delete(key);
      });
      await this.slicer.pause();
    }
  }
}
