import type { NumberedVersion, Version } from '../../archive/archives.js';
import type { Timestamp } from '../../os/clock.js';
import { codeOf, NotReady, YoreError } from '../../errors.js';
import { NO_BYTES } from '../../store/schema.js';
import { wallMicros } from '../../os/clock.js';
import type { Name } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { bytesOf } from '../../volume/paths.js';
import { changedState } from '../../volume/api/types.js';
import type { ChangeEvent } from '../../volume/api/types.js';
import { jumpAsState } from '../format/jumps.js';
import { portable } from '../format/owners.js';
import {
  BLANK_ENTRY,
  type Entry,
  type ImageNameLog,
  type ImageState,
  type ImageVersion,
  keyOf,
  type Mark,
  RemoteDamage,
  type Saved,
  type Update,
  updateOf,
  withSaves,
} from '../format/records.js';
import { vectorAfter } from '../format/siblings.js';
import type { RemoteState } from '../state/remote-state.js';
import type { Source, Uploader } from '../state/uploader.js';
import { movedTo } from './moves.js';
import { ABSENT, type Observation, observe, sameMark } from './observe.js';
import { OutgoingLinks } from './outgoing-links.js';
import { toSend, waitsWith } from './sets/edits.js';

/** Limits a batch, which may be read synchronously while file system requests wait. */
export const MOST_RECORDS = 1500;
/** The most saves of one file that one push passes on to other devices. */
const MOST_SAVES = 1000;

type LocalSave = Source & { readonly mtime: Timestamp; readonly program: string };

/** The events that a push passes over. They stay in the subscription. */
export class SkippedEvents {
  /** The paths whose contents this push could not read, in any of its batches. */
  readonly unreadablePaths = new Set<Name>();
  private readonly labels = new Set<string>();
  private readonly postponed = new Set<string>();

  /** Leaves an event for the next push to try again. */
  add(event: ChangeEvent): void {
    this.labels.add(labelOf(event));
  }

  /** Leaves an event for the cut of this push. */
  postpone(event: ChangeEvent): void {
    this.postponed.add(labelOf(event));
  }

  beginCut(): void {
    this.postponed.clear();
  }

  has(event: ChangeEvent): boolean {
    if (this.labels.size + this.postponed.size === 0) return false;
    const label = labelOf(event);
    return this.labels.has(label) || this.postponed.has(label);
  }
}

/** Only path and version events have a content that can be unreadable. */
function labelOf(event: ChangeEvent): string {
  if (event.kind === 'version') return `${event.archive} ${event.number}`;
  return event.kind === 'path' ? `/${event.path}` : '';
}

function portableVersion(version: Version): Version {
  const { mode, uid, gid } = portable(version);
  return { time: version.time, content: 0, mode, uid, gid, mtime: version.mtime, program: version.program, job: 0 };
}

/** The records for one log entry: what some events of a subscription refer to. */
export class Batch {
  /** The contents that could not be read, and were left out. */
  readonly damaged = new Set<number>();
  /** The events of those contents. */
  private readonly unread: ChangeEvent[] = [];
  /** The events of the updates that must wait for the last entry of the push. */
  private readonly postponed: ChangeEvent[] = [];
  private readonly events: ChangeEvent[] = [];
  private readonly updates = new Map<Name, { update: Update; saves: LocalSave[]; goesLast?: boolean }>();
  private readonly versions: (ImageVersion & { source?: Source })[] = [];
  private readonly states: ImageState[] = [];
  private readonly nameLogs: ImageNameLog[] = [];
  private readonly early: Source[] = [];
  private readonly links: OutgoingLinks;
  private tags: Entry['tags'];
  private saveCount = 0;

  /** The batches of one cut share `batchOfPath`, which says where each path was last read. */
  constructor(
    private readonly remoteState: RemoteState,
    private readonly skipped: SkippedEvents,
    private readonly batchOfPath = new Map<Name, Batch>(),
  ) {
    this.links = new OutgoingLinks(remoteState);
  }

  /** Takes and reads the first narrow events, as many as fit. */
  fill(events: Iterable<ChangeEvent>): void {
    const { subscription, volume } = this.remoteState;
    for (const event of events) {
      if (this.isFull) break;
      this.read(event);
    }
    volume.records.transact(() => this.events.forEach((event) => subscription.take(event)));
  }

  get eventCount(): number {
    return this.events.length;
  }

  get isFull(): boolean {
    return this.recordCount >= MOST_RECORDS;
  }

  get recordCount(): number {
    return this.events.length + this.saveCount + this.links.states.length;
  }

  get isEmpty(): boolean {
    const lists = [this.early, this.versions, this.states, this.links.states, this.nameLogs];
    return this.updates.size === 0 && !this.tags && lists.every(({ length }) => length === 0);
  }

  /** Passes the updates that go last to the last batch of a cut. Their contents are still uploaded with this one. */
  handOver(last: Batch): void {
    for (const [path, pending] of this.updates) {
      if (!pending.goesLast) continue;
      this.early.push(...pending.saves);
      this.updates.delete(path);
      last.updates.set(path, pending);
    }
  }

  /**
   * Uploads the contents, and returns the log entry. The saves of paths go first, so that a version is encoded against
   * its own file's reference, and not against that of a temporary name. `complete` is for the last batch of a cut.
   */
  async send(uploader: Uploader, complete: boolean): Promise<Entry> {
    const idOf = (source: Source): Promise<Buffer | undefined> =>
      uploader.send(source).catch((error: unknown) => {
        if (error instanceof NotReady) throw new YoreError('ESTALE', error.message);
        if (!['DAMAGED', 'REPLAY_FAILED'].includes(codeOf(error) ?? '') || error instanceof RemoteDamage) throw error;
        this.damaged.add(source.content);
        return undefined;
      });
    for (const source of this.early) await idOf(source);
    const readable: Update[] = [];
    const { unreadablePaths } = this.skipped;
    for (const [path, { update, saves, goesLast }] of this.updates) {
      const saved: Saved[] = [];
      let content: Buffer | undefined = NO_BYTES;
      for (const save of saves)
        if ((content = await idOf(save))) saved.push({ content, mtime: save.mtime, program: save.program });
      if (!content) {
        unreadablePaths.add(path);
        this.unread.push({ kind: 'path', path });
        continue;
      }
      unreadablePaths.delete(path);
      if (goesLast && !complete) this.postponed.push({ kind: 'path', path });
      else readable.push(withSaves(update, saved));
    }
    const waits = waitsWith(this.remoteState, [...unreadablePaths]);
    const updates: Update[] = [];
    for (const update of readable)
      if (waits(keyOf(update.path))) this.unread.push({ kind: 'path', path: keyOf(update.path) });
      else updates.push(update);
    const versions: ImageVersion[] = [];
    for (const { source, archive, number, version } of this.versions) {
      const content = source ? await idOf(source) : NO_BYTES;
      if (content) versions.push({ archive, number, version, content });
      else this.unread.push({ kind: 'version', archive, number });
    }
    const { nameLogs, tags } = this;
    const states = [...this.states, ...this.links.states];
    const records = { updates, versions, states, nameLogs, tags, blobs: await uploader.finish() };
    return { ...BLANK_ENTRY, ...records, complete, provisional: !complete };
  }

  /** Removes the events that were sent from the subscription. Call it once the entry is in the log. */
  finish(): void {
    const { subscription, volume } = this.remoteState;
    for (const event of this.unread) this.skipped.add(event);
    for (const event of this.postponed) this.skipped.postpone(event);
    // An event that a walk of the whole volume gave is not stored yet.
    for (const event of [...this.unread, ...this.postponed]) subscription.add(event);
    const sent = this.events.filter((event) => !this.skipped.has(event));
    volume.records.transact(() => {
      for (const event of sent) subscription.finish(event);
      this.links.finish((path) => this.skipped.has({ kind: 'path', path }));
    });
  }

  /** Reads what a narrow event refers to. The event must be taken before the volume changes again. */
  read(event: ChangeEvent): void {
    this.events.push(event);
    const { tags, historyRecords } = this.remoteState.volume;
    const { archives, nameLogs, clock } = historyRecords;
    if (event.kind === 'path') this.readPath(event.path);
    else if (event.kind === 'jump') this.states.push(jumpAsState(event.moment, clock.jumpAt(event.moment)));
    else if (event.kind === 'tags')
      this.tags = { tags: tags.list().map(({ name, time }) => ({ name: bytesOf(name), time })) };
    else if (event.kind === 'nameLog') {
      const nameLog = nameLogs.get(event.nameLog);
      const formerFolders = nameLog.formerFolders.map((folder) => ({ ...portable(folder), until: folder.until }));
      this.nameLogs.push({
        node: event.nameLog,
        nameLog: { ...nameLog, ...portable(nameLog), formerFolders, folder: 0 },
      });
    } else if (event.kind === 'state') {
      const { nameLog, name, time } = event;
      const state = nameLogs.recorded(nameLog, name, time);
      this.states.push({
        nameLog,
        name: bytesOf(name),
        time,
        state: state && changedState(state, { ...portable(state), job: 0 }),
      });
    } else if (event.kind === 'version') {
      const { archive, number } = event;
      const found = archives.get(archive, number);
      const version = found && portableVersion(found);
      this.versions.push({
        archive,
        number,
        version,
        content: NO_BYTES,
        source: found && { archive, number, content: found.content },
      });
    }
  }

  private readPath(path: Name): void {
    const { remoteState } = this;
    const { trees } = remoteState.volume;
    // A path has at most one update in a cut, since two would have the same vector.
    this.batchOfPath.get(path)?.updates.delete(path);
    this.batchOfPath.set(path, this);
    const dirent = trees.direntOf(path);
    const withdrawn = dirent !== undefined && trees.isIgnored(dirent);
    const seen: Observation | undefined = withdrawn
      ? { shape: ABSENT, time: wallMicros(), mark: undefined }
      : observe(remoteState.volume, path, dirent);
    const link = this.links.read(path, seen);
    if (!remoteState.record.syncs) return this.readFilesFirst(seen?.mark);
    const { siblings, mark: before } = remoteState.synced(path);
    if (!seen || (sameMark(seen.mark, before) && !link?.isNews)) return;
    const edit = toSend(remoteState, path, seen);
    if (!edit) return;
    const { shape, time, mark, mtime, goesLast } = edit;
    const { device, position } = remoteState.record;
    const vector = vectorAfter(siblings, { device, count: position.number + 1 });
    const saves = mark && mtime ? this.savesSince(before, mark, mtime) : [];
    this.saveCount += saves.length;
    const isFolderGone = !mark && !withdrawn && siblings.some(isFolder);
    const change = {
      path: bytesOf(path),
      device,
      vector,
      time,
      mark,
      withdrawn,
      movedTo: isFolderGone ? bytesOf(movedTo(remoteState.volume, path) || '') : NO_BYTES,
      linkedTo: link ? bytesOf(link.linkedTo) : NO_BYTES,
    };
    this.updates.set(path, { update: updateOf(shape, change, []), saves, goesLast });
  }

  /**
   * For a backup-only remote, which gets no updates: queues a file's new versions, so that they still go before those
   * of temporary names.
   */
  private readFilesFirst(mark: Mark | undefined): void {
    const { archive = 0, number: last = 0 } = mark ?? {};
    for (let number = last; number > 0 && last - number < MOST_SAVES; number--) {
      const content = this.remoteState.volume.historyRecords.archives.get(archive, number)?.content;
      if (content && this.remoteState.idOf(content)) break;
      if (content) this.early.unshift({ archive, number, content });
    }
    this.saveCount = this.early.length;
  }

  /**
   * The saves of a file since the mark `before`. If another file was renamed to this path, they are all of its
   * versions.
   */
  private savesSince(before: Mark | undefined, { archive, number: last }: Mark, mtime: Timestamp): LocalSave[] {
    const first = Math.max(before?.archive === archive ? Math.min(before.number + 1, last) : 1, last - MOST_SAVES + 1);
    const toSave = ([number, version]: NumberedVersion): LocalSave => ({
      archive,
      number,
      content: version.content,
      program: version.program,
      mtime:
        number === last
          ? mtime
          : (version.mtime ?? this.remoteState.volume.historyRecords.clock.timestampOf(version.time)),
    });
    return Array.from(this.remoteState.volume.historyRecords.archives.versions(archive, first), toSave);
  }
}
