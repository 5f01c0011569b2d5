import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Directory } from '../../store/directory.js';
import type { Name } from '../../volume/file-system.js';
import { supersedes } from '../format/blobs.js';
import type { LogConsumer, Position } from '../format/log.js';
import { BLANK_ENTRY, BLOB, type Blob, type Entry, keyOf, UPDATE, type Update } from '../format/records.js';
import type { Remote } from '../format/remote.js';
import { isKnownTo, merged } from '../format/siblings.js';
import { type Image, inBlocks } from '../image.js';
import { listOf, type Table } from '../index/table.js';
import type { TemporaryIndex } from '../index/temporary-index.js';
import type { RemoteState } from './remote-state.js';
import { Replica } from './replica.js';

const UPDATES = listOf(UPDATE);

/**
 * The replica of a store that a clone is filling. While it first reads the log, it sets two things aside in a temporary
 * index. Blobs then enter the store's index in the order of their ids, which writes each page once. Updates that the
 * cloned image should show already wait until the image is loaded, so that most of them need no pull.
 */
export class NewReplica extends Replica {
  /** Defined during the first reading. */
  private newBlobs: Table<Blob> | undefined;
  /** By path: the siblings among the updates that the image's device had made or applied. */
  private readonly inherited: Table<readonly Update[]>;
  private unsettledPaths = 0;

  constructor(
    remoteState: RemoteState,
    remote: Remote,
    slicer: TimeSlicer,
    private readonly image: Image,
    private readonly index: TemporaryIndex,
    onDamage?: LogConsumer['onDamage'],
  ) {
    super(remoteState, remote, slicer, onDamage);
    this.inherited = index.table(UPDATES);
  }

  /** Reads the log for the first time. */
  async start(): Promise<void> {
    // A salvage combines a damaged snapshot with the blobs that were known before it, so those must be in the store.
    if (this.onDamage) return this.follow();
    this.newBlobs = this.index.table(BLOB);
    await this.follow();
    const [blobs, index] = [this.newBlobs, this.remoteState.index()];
    this.newBlobs = undefined;
    for await (const some of inBlocks(blobs.entries(), (entry) => [entry]))
      await this.each(some, ([key, blob]) => index.set(key, blob));
  }

  override apply(entry: Entry, position: Position, isSalvaging?: boolean): Promise<void> {
    if (entry.snapshot && this.newBlobs) this.newBlobs = this.index.table(BLOB);
    return super.apply(entry, position, isSalvaging);
  }

  /** The inherited update of a path, unless it has none, or several that conflict. */
  inheritedUpdate(path: Name): Update | undefined {
    const siblings = this.inherited.get(path);
    return siblings?.length === 1 ? siblings[0] : undefined;
  }

  /** Records that the live tree shows a path's `inheritedUpdate`. */
  settle(path: Name, update: Update, mark: Update['mark']): void {
    this.remoteState.setSynced(path, { siblings: [update], mark });
    this.unsettledPaths--;
  }

  /** Puts the inherited updates that were not settled into the inbox. `isDone` may settle one more instead. */
  async receiveUnsettled(isDone: (update: Update) => boolean): Promise<void> {
    if (this.unsettledPaths === 0) return;
    for await (const some of inBlocks(this.inherited.values(), (siblings) => [siblings]))
      await this.each(some, (siblings) => {
        if (siblings.length > 1 || !isDone(siblings[0]!)) siblings.forEach(this.receive);
      });
  }

  protected override async importEntry(
    entry: Entry,
    index: Directory<Blob>,
    position: Position,
    part?: number,
  ): Promise<void> {
    const { newBlobs, image } = this;
    if (!newBlobs) return super.importEntry(entry, index, position, part);
    for (const blob of entry.blobs) {
      const key = keyOf(blob.id);
      if (supersedes(blob, newBlobs.get(key))) newBlobs.set(key, blob);
    }
    const source = image.completedBy!;
    const { device, provisional } = entry;
    const isOfWholePush = !provisional || (device?.id === source.id && position.number <= image.completedIn);
    const updates: Update[] = [];
    for (const update of this.remoteState.record.syncs ? entry.updates : []) {
      if (isOfWholePush && isKnownTo(source, update)) this.inherit(update);
      else updates.push(update);
    }
    await this.index.pause();
    await super.importEntry({ ...entry, blobs: BLANK_ENTRY.blobs, updates }, index, position, part);
  }

  private inherit(update: Update): void {
    const path = keyOf(update.path);
    const siblings = this.inherited.get(path);
    if (!siblings) this.unsettledPaths++;
    this.inherited.set(path, merged(siblings ?? [], update));
  }
}
