import { randomBytes } from 'node:crypto';
import { NUMBER } from '../../archive/digests.js';
import { YoreError } from '../../errors.js';
import type { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { NO_BYTES, RAW } from '../../store/schema.js';
import { type BlobReader, supersedes } from '../format/blobs.js';
import type { Follower, Position } from '../format/log.js';
import { type Blob, type Entry, keyOf, type Snapshot, type Update } from '../format/records.js';
import type { Remote } from '../format/remote.js';
import { countOf, isNews, merged } from '../format/siblings.js';
import { slices } from '../image.js';
import { type RemoteState, pathKey } from './remote-state.js';

const AT_ONCE = 100;
const INTENT_BYTES = 8;

/** The remote has entries under this device's id that it did not write, or lacks those that it did. */
export class LostIdentity extends YoreError {
  constructor() {
    super('EIDRM', 'This store has been copied or retired, and goes on as a new device.');
  }
}

/**
 * Keeps a link up to date with its remote's log. A device learns what it has pushed as it learns everything else, by
 * reading the log, so a push can be cut short anywhere. Each step can be repeated, and the position moves last.
 */
export class Replica implements Follower {
  readonly reader: BlobReader;
  /** Rises when a batch that was made before may no longer be sent. */
  upsets = 0;
  /** Told of each entry once it has been taken in. */
  onEntry: ((entry: Entry) => void) | undefined;

  constructor(
    readonly remoteState: RemoteState,
    readonly remote: Remote,
    readonly slicer: TimeSlicer,
    readonly onDamage?: Follower['onDamage'],
  ) {
    this.reader = remote.reader(this.find);
  }

  get position(): Position {
    return this.remoteState.record.position;
  }

  readonly find = (id: Buffer): Blob | undefined => this.remoteState.index().get(keyOf(id));

  follow(): Promise<void> {
    return this.remote.log.follow(this);
  }

  /** What this device's next entry must carry. It is on the disk by then, and so is all that the entry tells of. */
  async intent(): Promise<Buffer> {
    const { remoteState } = this;
    if (remoteState.record.intent.length === 0) remoteState.amend({ intent: randomBytes(INTENT_BYTES) });
    await remoteState.volume.store.sync();
    return remoteState.record.intent;
  }

  async apply(entry: Entry, position: Position, isSalvaging = false): Promise<void> {
    if (entry.snapshot) return this.restart(entry.snapshot, position, isSalvaging);
    const { remoteState } = this;
    const { device, intent, unfinished } = remoteState.record;
    const author = entry.device?.id ?? 0;
    if (author === device && (intent.length === 0 || !entry.device?.intent.equals(intent))) throw new LostIdentity();
    await this.importEntry(entry, remoteState.index());
    const dropped = entry.versions.filter(({ version }) => !version).length;
    remoteState.amend({
      position,
      unfinished: [...unfinished.filter((other) => other !== author), ...(entry.complete ? [] : [author])],
      ...(author === device && { intent: NO_BYTES, confirmed: intent, dropped: remoteState.record.dropped + dropped }),
    });
    if (author === device) this.upsets++;
    this.onEntry?.(entry);
  }

  skipTo(position: Position): void {
    this.remoteState.amend({ position });
  }

  private async restart({ shared, devices }: Snapshot, position: Position, isSalvaging: boolean): Promise<void> {
    const { remoteState } = this;
    const { device, intent, confirmed, secondIndex, unfinished } = remoteState.record;
    const last = devices.find(({ id }) => id === device)?.intent ?? NO_BYTES;
    const hasLanded = intent.length > 0 && last.equals(intent);
    if (!hasLanded && !last.equals(confirmed)) throw new LostIdentity();
    const [old, fresh] = [remoteState.index(secondIndex), remoteState.index(!secondIndex)];
    fresh.destroy();
    let hasGaps = false;
    for (const block of shared) {
      const entry = await this.remote.entryIn(block, isSalvaging);
      if (entry) await this.importEntry(entry, fresh);
      else hasGaps = true;
    }
    // What the lost blocks said of older contents may still be known here.
    if (hasGaps) await this.each([...old.entries()], ([key, blob]) => fresh.get(key) ?? fresh.set(key, blob));
    await this.forgetLostContents();
    remoteState.volume.records.transact(() => {
      old.destroy();
      // Whether our own last entry was complete is not known, so the next push says so again.
      const own = hasLanded || unfinished.includes(device) ? [device] : [];
      remoteState.amend({
        position,
        secondIndex: !secondIndex,
        confirmed: last,
        unfinished: own,
        ...(hasLanded && { intent: NO_BYTES }),
      });
    });
    this.upsets++;
  }

  private async importEntry({ blobs, updates }: Entry, index: Directory<Blob>): Promise<void> {
    await this.each(blobs, (blob) => supersedes(blob, index.get(keyOf(blob.id))) && index.set(keyOf(blob.id), blob));
    await this.each(this.remoteState.record.syncs ? updates : [], (update) => this.receive(update));
  }

  private receive(update: Update): void {
    const { remoteState } = this;
    const path = keyOf(update.path);
    const { siblings } = remoteState.synced(path);
    if (!isNews(update, siblings)) return;
    if (update.device === remoteState.record.device)
      return remoteState.setSynced(path, { siblings: merged(siblings, update), mark: update.mark });
    const key = `${pathKey(path)}\0${numberKey(countOf(update))}${numberKey(update.device)}`;
    // A snapshot's copy has fewer saves.
    if (!remoteState.inbox.get(key)) remoteState.inbox.set(key, update);
  }

  /** An id would let whoever has the store test a guess at a content that was purged. */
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

  private async each<T>(items: readonly T[], work: (item: T) => unknown): Promise<void> {
    for (const some of slices(items, AT_ONCE)) {
      this.remoteState.volume.records.transact(() => some.forEach(work));
      await this.slicer.pause();
    }
  }
}
