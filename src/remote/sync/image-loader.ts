import type { Timestamp } from '../../os/clock.js';
import { numberKey } from '../../store/keys.js';
import { changedState, type HistoryLoader, type LoadedNode } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import { local } from '../format/owners.js';
import { checkedName, type ImageState } from '../format/records.js';
import type { Image } from '../image.js';
import { NUMBER, type Table } from '../index/table.js';
import type { TemporaryIndex } from '../index/temporary-index.js';
import type { NewReplica } from '../state/new-replica.js';
import { settleNode } from './inherited-paths.js';
import { removeGitLocks } from './sets/live-repository.js';
import type { VersionLoader } from './version-loader.js';

const STATES_AT_ONCE = 250;

/** Loads one device's image into an empty volume. Only node numbers differ from the original. */
export class ImageLoader {
  /** `nameLogs` and `archives` map the device's node numbers to ours. */
  private readonly nameLogs = new Map<number, number>();
  private readonly archives: Table<number>;
  /** The device's name logs that have been met, and have yet to be filled. */
  private readonly emptyNameLogs: number[] = [];
  /** The archives that have been created, and have yet to get their versions. */
  private readonly emptyArchives: { theirs: number; ours: number; name: Name }[] = [];
  /** Our name logs that have all their states, by the window that has the last of their versions. */
  private filled: Record<'gathered' | 'reading', number[]> = { gathered: [], reading: [] };
  /** The live files that may be git's locks. */
  private readonly locks: Name[] = [];

  constructor(
    private readonly replica: NewReplica,
    private readonly image: Image,
    private readonly index: TemporaryIndex,
    private readonly loader: HistoryLoader,
    private readonly versionLoader: VersionLoader,
  ) {
    this.archives = index.table(NUMBER);
  }

  async run(): Promise<void> {
    const { image, loader, replica } = this;
    loader.adoptJumps(image.jumps());
    this.nameLogs.set(image.device.root, loader.root);
    // Depth first and in the order of names, which is about the order in which a push fills its packs.
    for (const stack = [image.device.root]; stack.length > 0;) {
      const theirs = stack.pop()!;
      await this.fillNameLog(theirs, this.nameLogFor(theirs));
      this.filled.gathered.push(this.nameLogFor(theirs));
      for (const met of this.emptyNameLogs.splice(0).reverse()) stack.push(met);
    }
    await this.advance();
    await this.advance();
    for (const { name, time } of image.tags) loader.addTag(checkedName(name), time);
    await loader.finish(replica.slicer);
    removeGitLocks(replica.remoteState, this.locks);
  }

  /** Stores a window of versions, and builds the folders that waited for it. */
  private async advance(): Promise<void> {
    const { replica, loader } = this;
    const { gathered, reading } = this.filled;
    this.filled = { gathered: [], reading: gathered };
    await this.versionLoader.advance();
    const onNode = (node: LoadedNode): Timestamp | undefined => {
      if (node.path.endsWith('.lock') && isFile(node.state)) this.locks.push(node.path);
      return settleNode(replica, node);
    };
    for (const nameLog of reading) await loader.complete(nameLog, replica.slicer, onNode);
  }

  private nameLogFor(theirs: number): number {
    if (theirs && !this.nameLogs.has(theirs)) {
      this.nameLogs.set(theirs, this.loader.createNameLog());
      this.emptyNameLogs.push(theirs);
    }
    return this.nameLogs.get(theirs) ?? 0;
  }

  private archiveFor(theirs: number, name: Name): number {
    const known = theirs && this.archives.get(numberKey(theirs));
    if (known !== undefined) return known;
    const ours = this.loader.createArchive();
    this.archives.set(numberKey(theirs), ours);
    this.emptyArchives.push({ theirs, ours, name });
    return ours;
  }

  private async fillNameLog(theirs: number, ours: number): Promise<void> {
    const { image, loader } = this;
    const record = image.nameLogs.get(theirs);
    if (record) {
      const formerFolders = record.formerFolders.map((folder) => ({ ...local(folder), until: folder.until }));
      const { mergedAt } = record;
      loader.describeNameLog(ours, {
        ...local(record),
        parent: this.nameLogFor(record.parent),
        formerFolders,
        mergedAt,
      });
    }
    const some: ImageState[] = [];
    for (const state of image.eachStateOf(theirs))
      if (some.push(state) === STATES_AT_ONCE) await this.addStates(ours, some.splice(0));
    await this.addStates(ours, some);
  }

  private async addStates(nameLog: number, records: readonly ImageState[]): Promise<void> {
    const { replica, image, versionLoader } = this;
    replica.remoteState.volume.records.transact(() => {
      for (const { name: bytes, time, state } of records) {
        const name = checkedName(bytes);
        if (!state) continue;
        const { mode, uid, gid } = local(state);
        const archive = this.archiveFor(state.archive, name);
        const [inner, movedTo] = [this.nameLogFor(state.nameLog), this.nameLogFor(state.movedTo)];
        const own = changedState(state, { mode, uid, gid, archive, nameLog: inner, movedTo, job: 0 });
        this.loader.addState(nameLog, name, time, own);
      }
    });
    for (const { theirs, ours, name } of this.emptyArchives.splice(0)) {
      for (const record of image.versionsOf(theirs)) {
        versionLoader.add(ours, name, record);
        if (versionLoader.isFull) await this.advance();
      }
    }
    await this.index.pause();
    await replica.slicer.pause();
  }
}
