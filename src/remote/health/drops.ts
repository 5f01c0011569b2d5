/**
 * What this device has dropped since its last push, for a remote that is too full to take a push. A push would say it
 * together with the new versions. Here it is said alone: the dropped records are left out of a collection's snapshot.
 */
import { wallMicros } from '../../os/clock.js';
import { NO_BYTES } from '../../store/schema.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import { bytesOf } from '../../volume/paths.js';
import { BLANK_ENTRY, type Entry, type ImageState, type ImageVersion, keyOf, type Update } from '../format/records.js';
import { contentOf, vectorAfter } from '../format/siblings.js';
import type { SyncedPath } from '../state/remote-state.js';
import { staleMark } from '../state/renewal.js';
import type { Replica } from '../state/replica.js';
import { ABSENT, observe } from '../sync/observe.js';
import { commit } from '../sync/push.js';
import { readLog } from './read-log.js';

const IN_ONE_ENTRY = 1000;

const versionKey = ({ archive, number }: ImageVersion): string => `${archive} ${number}`;

export class Drops {
  /** The versions of the device's image that can go, by `versionKey`. */
  private readonly dropped = new Set<string>();
  /** The blob ids of the versions that the store has, by `keyOf`. */
  private readonly wanted = new Set<string>();
  /** Those of evicted contents, which the store still needs from the remote, perhaps for no version that it has sent. */
  private readonly evicted = new Set<string>();
  /** For each archive, the number of its last version that a complete push has put on the remote. */
  private readonly lastPushed = new Map<number, number>();
  private readonly nameLogs = new Set<number>();

  /** Unless `isPurge` is set, a file's last version on the remote stays until a later one has got there. */
  private constructor(
    private readonly replica: Replica,
    private readonly isPurge: boolean,
  ) {}

  static async find(replica: Replica, isPurge: boolean): Promise<Drops> {
    const drops = new Drops(replica, isPurge);
    await drops.readHistory();
    await drops.readImage();
    // A power cut must not bring back a version that the remote has let go, since no event would send it again.
    await replica.remoteState.volume.store.sync();
    return drops;
  }

  get hasAny(): boolean {
    return this.dropped.size > 0;
  }

  /** An entry of the log, without this device's dropped records. */
  readonly revise = (entry: Entry): Entry => {
    if (!this.isOwn(entry)) return entry;
    return {
      ...entry,
      versions: entry.versions.map((record) =>
        this.dropped.has(versionKey(record))
          ? { archive: record.archive, number: record.number, version: undefined, content: NO_BYTES }
          : record,
      ),
      states: entry.states.map((record) =>
        this.isPurged(record)
          ? { nameLog: record.nameLog, name: record.name, time: record.time, state: undefined }
          : record,
      ),
      // Such a path has changed again, so the push that completes these updates has a later one for it.
      updates: entry.updates.filter((update) => !entry.provisional || !this.holdsDropped(update)),
    };
  };

  /** A path's latest update keeps its content too. This replaces the updates whose contents were dropped. */
  async sendUpdates(): Promise<void> {
    const { replica } = this;
    const { remoteState, slicer } = replica;
    const paths: Name[] = [];
    for (const [path, synced] of remoteState.syncedPaths()) {
      if (this.isOutdated(path, synced)) paths.push(path);
      await slicer.pause();
    }
    while (paths.length > 0) {
      const updates = paths.splice(0, IN_ONE_ENTRY).map((path) => this.updateWithoutContent(path));
      await commit(replica, { ...BLANK_ENTRY, complete: true, updates }, false);
    }
  }

  private isOutdated(path: Name, { siblings, mark }: SyncedPath): boolean {
    const { volume } = this.replica.remoteState;
    if (!mark?.archive || !siblings.some((update) => this.holdsDropped(update))) return false;
    if (volume.historyRecords.archives.get(mark.archive, mark.number)) return this.isPurge && siblings.length > 1;
    return this.isDeleted(path);
  }

  private isDeleted(path: Name): boolean {
    const seen = observe(this.replica.remoteState.volume, path);
    return seen !== undefined && !seen.mark;
  }

  /** A deletion; or for a file that still exists, an update that has the other devices keep theirs until its push. */
  private updateWithoutContent(path: Name): Update {
    const { remoteState, position } = this.replica;
    const { device } = remoteState.record;
    const vector = vectorAfter(remoteState.synced(path).siblings, { device, count: position.number + 1 });
    const withdrawn = !this.isDeleted(path);
    if (withdrawn) remoteState.subscription.add({ kind: 'path', path });
    const mark = withdrawn ? staleMark() : undefined;
    return {
      ...ABSENT,
      path: bytesOf(path),
      device,
      vector,
      time: wallMicros(),
      mark,
      withdrawn,
      saves: [],
      movedTo: NO_BYTES,
      linkedTo: NO_BYTES,
    };
  }

  private isOwn({ device }: Entry): boolean {
    return device?.id === this.replica.remoteState.record.device;
  }

  private holdsDropped(update: Update): boolean {
    return isFile(update) && contentOf(update).length > 0 && !this.wanted.has(keyOf(contentOf(update)));
  }

  /** For a version that the store no longer has. */
  private mayGo({ archive, number, content }: ImageVersion): boolean {
    const { archives } = this.replica.remoteState.volume.historyRecords;
    if (this.evicted.has(keyOf(content))) return false;
    // A file's last pushed version stays even in a purge, which may have been of another file.
    if (number < (this.lastPushed.get(archive) ?? 0)) return true;
    // The file may live on under a name that the remote does not know yet.
    return !archives.latest(archive) && (this.isPurge || !this.wanted.has(keyOf(content)));
  }

  private isPurged({ nameLog, name, time, state }: ImageState): boolean {
    if (!this.isPurge || !state || !this.nameLogs.has(nameLog)) return false;
    return !this.replica.remoteState.volume.historyRecords.nameLogs.recorded(nameLog, keyOf(name), time);
  }

  private async readHistory(): Promise<void> {
    const { remoteState, slicer } = this.replica;
    const { historyRecords, evictions } = remoteState.volume;
    for await (const content of evictions.bytes > 0 ? evictions.all(slicer) : []) {
      const id = remoteState.idOf(content);
      if (id) this.evicted.add(keyOf(id));
    }
    for (const { kind, node } of historyRecords.walk()) {
      for (const [, { content }] of kind === 'archive' ? historyRecords.archives.versions(node) : []) {
        const id = remoteState.idOf(content);
        if (id) this.wanted.add(keyOf(id));
      }
      await slicer.pause();
    }
  }

  private async readImage(): Promise<void> {
    const { remote, remoteState, slicer } = this.replica;
    const { archives } = remoteState.volume.historyRecords;
    const unfinished = new Map<number, number>();
    const gone: ImageVersion[] = [];
    const visit = async (entry: Entry): Promise<void> => {
      if (!this.isOwn(entry)) return;
      // States under any other number, such as the clock's jumps, are not of names.
      for (const { node } of entry.nameLogs) this.nameLogs.add(node);
      for (const record of entry.versions) {
        const { archive, number, version } = record;
        if (version) unfinished.set(archive, Math.max(number, unfinished.get(archive) ?? 0));
        if (version && !archives.get(archive, number)) gone.push(record);
        await slicer.pause();
      }
      if (!entry.complete) return;
      for (const [archive, number] of unfinished)
        this.lastPushed.set(archive, Math.max(number, this.lastPushed.get(archive) ?? 0));
      unfinished.clear();
    };
    await readLog(remote, visit, ({ images }) => images);
    for (const record of gone) if (this.mayGo(record)) this.dropped.add(versionKey(record));
  }
}
