import { randomBytes } from 'node:crypto';
import { NUMBER } from '../../archive/digests.js';
import { YoreError } from '../../errors.js';
import type { Directory } from '../../store/directory.js';
import { keyNumber } from '../../store/keys.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { NO_BYTES, RAW } from '../../store/schema.js';
import { type BlobReader, supersedes } from '../format/blobs.js';
import type { LogConsumer, Position } from '../format/log.js';
import { type Blob, type Entry, keyOf, type Snapshot, type Update } from '../format/records.js';
import type { Remote } from '../format/remote.js';
import { isNewUpdate, merged } from '../format/siblings.js';
import { slices } from '../image.js';
import { Hints } from './hints.js';
import { ProvisionalUpdates } from './provisional.js';
import type { RemoteState } from './remote-state.js';

const AT_ONCE = 100;
const INTENT_BYTES = 8;

/**
 * Thrown when the remote has entries under this device's id that the device did not write, or lacks entries that it did
 * write.
 */
export class LostIdentity extends YoreError {
  constructor() {
    super('EIDRM', 'This store has been copied or retired, and goes on as a new device.');
  }
}

/**
 * Keeps a `RemoteState` up to date with its remote's log. A device learns of its own entries as it learns of any other,
 * by reading the log, so a push can be interrupted anywhere. Each step can be repeated, and `position` is updated last.
 */
export class Replica implements LogConsumer {
  readonly reader: BlobReader;
  readonly provisional: ProvisionalUpdates;
  /**
   * Incremented by each snapshot and each of this device's own entries, after which a batch made earlier may no longer
   * be sent.
   */
  generation = 0;
  /** Called with each entry once it has been applied. */
  onEntry: ((entry: Entry) => void) | undefined;

  constructor(
    readonly remoteState: RemoteState,
    readonly remote: Remote,
    readonly slicer: TimeSlicer,
    readonly onDamage?: LogConsumer['onDamage'],
  ) {
    this.reader = remote.reader(this.find);
    this.provisional = new ProvisionalUpdates(remoteState, slicer);
  }

  get position(): Position {
    return this.remoteState.record.position;
  }

  readonly find = (id: Buffer): Blob | undefined => this.remoteState.index().get(keyOf(id));

  follow(): Promise<void> {
    return this.remote.log.follow(this);
  }

  /**
   * Returns the random token that this device's next entry must carry. The store is synced first, so the token and
   * every change that the entry describes are durable.
   */
  async intent(): Promise<Buffer> {
    const { remoteState } = this;
    if (remoteState.record.intent.length === 0) remoteState.amend({ intent: randomBytes(INTENT_BYTES) });
    await remoteState.volume.store.sync();
    return remoteState.record.intent;
  }

  async apply(entry: Entry, position: Position, isSalvaging = false): Promise<void> {
    if (entry.snapshot) return this.applySnapshot(entry.snapshot, position, isSalvaging);
    const { remoteState } = this;
    const { device, intent, unfinished } = remoteState.record;
    const author = entry.device?.id ?? 0;
    if (author === device && (intent.length === 0 || !entry.device?.intent.equals(intent))) throw new LostIdentity();
    if (this.position.number === 0) await this.provisional.forgetIncoming();
    if (entry.complete) await this.provisional.settle(author, this.receive);
    await this.importEntry(entry, remoteState.index(), position);
    const dropped = entry.versions.filter(({ version }) => !version).length;
    remoteState.amend({
      position,
      unfinished: [...unfinished.filter((other) => other !== author), ...(entry.complete ? [] : [author])],
      ...(author === device && { intent: NO_BYTES, confirmed: intent, dropped: remoteState.record.dropped + dropped }),
    });
    if (author === device) this.generation++;
    this.onEntry?.(entry);
  }

  /** Lets the updates of a push that `device` never finished into the inbox. They are not of one moment. */
  acceptUnfinished(device: number): Promise<void> {
    return this.provisional.adopt(device, this.receive);
  }

  skipTo(position: Position): void {
    this.remoteState.amend({ position });
  }

  /** Rebuilds the blob index from a snapshot. It fills the spare index, and switches to it in one transaction. */
  private async applySnapshot({ shared, devices }: Snapshot, position: Position, isSalvaging: boolean): Promise<void> {
    const { remoteState } = this;
    const { device, intent, confirmed, secondIndex, unfinished } = remoteState.record;
    const last = devices.find(({ id }) => id === device)?.intent ?? NO_BYTES;
    const isInLog = intent.length > 0 && last.equals(intent);
    if (!isInLog && !last.equals(confirmed)) throw new LostIdentity();
    const [old, fresh] = [remoteState.index(secondIndex), remoteState.index(!secondIndex)];
    fresh.destroy();
    await this.provisional.forgetIncoming();
    let hasGaps = false;
    for (const [part, block] of shared.entries()) {
      const entry = await this.remote.entryIn(block, isSalvaging);
      if (entry) await this.importEntry(entry, fresh, position, part);
      else hasGaps = true;
    }
    // The old index may still have the older blobs that the unreadable blocks listed.
    if (hasGaps) await this.each([...old.entries()], ([key, blob]) => fresh.get(key) ?? fresh.set(key, blob));
    await this.forgetLostContents();
    remoteState.volume.records.transact(() => {
      old.destroy();
      // The snapshot does not say whether our last entry was complete, so the next push sends `complete` again.
      const own = isInLog || unfinished.includes(device) ? [device] : [];
      remoteState.amend({
        position,
        secondIndex: !secondIndex,
        confirmed: last,
        unfinished: own,
        ...(isInLog && { intent: NO_BYTES }),
      });
    });
    this.generation++;
  }

  /** `part` numbers the entries within a snapshot. */
  protected async importEntry(entry: Entry, index: Directory<Blob>, { number }: Position, part = 0): Promise<void> {
    const { blobs, updates, device } = entry;
    const { syncs, device: own } = this.remoteState.record;
    // In the order of their ids, the blobs of one transaction share pages.
    const sorted = blobs.toSorted((a, b) => (a.id[0] ?? 0) - (b.id[0] ?? 0));
    await this.each(sorted, (blob) => supersedes(blob, index.get(keyOf(blob.id))) && index.set(keyOf(blob.id), blob));
    if (!syncs) return;
    const isProvisional = entry.provisional && device !== undefined;
    if (isProvisional) await this.provisional.keep(device.id, updates, number, part);
    if (!isProvisional || device.id === own) await this.each(updates, this.receive);
  }

  protected readonly receive = (update: Update): void => {
    const { remoteState } = this;
    const path = keyOf(update.path);
    const { siblings } = remoteState.synced(path);
    if (!isNewUpdate(update, siblings)) return;
    if (update.device === remoteState.record.device)
      return remoteState.setSynced(path, { siblings: merged(siblings, update), mark: update.mark });
    remoteState.addIncoming(update);
    new Hints(remoteState).note(update);
  };

  /**
   * Deletes the blob ids of contents that are no longer pinned. An id would let whoever has the store test a guess at a
   * purged content.
   */
  private async forgetLostContents(): Promise<void> {
    const { remoteState } = this;
    const [ids, nodes] = [remoteState.table('ids', RAW), remoteState.table('nodes', NUMBER)];
    for (const [key, id] of ids.entries()) {
      await this.slicer.pause();
      if (remoteState.volume.contents.isPinned(keyNumber(key))) continue;
      if (nodes.get(keyOf(id)) === keyNumber(key)) nodes.delete(keyOf(id));
      ids.delete(key);
    }
  }

  protected async each<T>(items: readonly T[], work: (item: T) => unknown): Promise<void> {
    for (const some of slices(items, AT_ONCE)) {
      this.remoteState.volume.records.transact(() => some.forEach(work));
      await this.slicer.pause();
    }
  }
}
