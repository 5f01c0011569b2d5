import type { Archives, Version } from '../../archive/archives.js';
import { NO_BYTES } from '../../store/schema.js';
import { microsOf } from '../../os/clock.js';
import type { Name } from '../file-system.js';
import { FolderHistory } from './folder-history.js';
import type { HistoryClock } from '../records/history-clock.js';
import { IGNORE_FILE, Ignores } from './ignores.js';
import type { Inode, Inodes, DirEntry } from '../records/inodes.js';
import { bytesOf } from '../paths.js';
import { archiveOf, changedState, type NameLogs, type NameState, UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, READ_BY_ALL, sameOwnership } from '../modes.js';
import { isScratch } from './scratch.js';
import type { Settings } from '../records/settings.js';
import { sameXattrs } from '../xattrs.js';

/** A file's own time is kept with a version only if it is further than this from the moment of the save. */
const SAME_TIME_MICROS = 1_000_000;

const LATE_MTIME_MICROS = 10_000_000;
const MOST_REMEMBERED = 10_000;

/** What all records of one operation share. */
export interface Change {
  readonly time: number;
  readonly program: string;
}

/** The state of a name once `inode` bears it, with `more` changed too. */
export function bearing(before: NameState, inode: Inode, { program }: Change, more?: Partial<NameState>): NameState {
  const { mode, uid, gid, rdev, target, xattrs } = inode;
  const state = changedState(before, {
    gone: false,
    mode,
    uid,
    gid,
    rdev,
    target,
    xattrs,
    movedTo: 0,
    movedName: NO_BYTES,
    merged: false,
    unlinked: false,
    program,
  });
  return more ? changedState(state, more) : state;
}

function showsInode(state: NameState, inode: Inode): boolean {
  return !state.gone && sameOwnership(state, inode) && sameXattrs(state.xattrs, inode.xattrs);
}

function versionOf(inode: Inode, { time, program }: Change, content = inode.content): Version {
  const { mode, uid, gid, mtime } = inode;
  const differs = Math.abs(microsOf(mtime) - time) > SAME_TIME_MICROS;
  return { time, content, mode, uid, gid, mtime: differs ? mtime : undefined, program };
}

/** Files that are alike tend to share an extension, and then a name. */
export function affinityOf(name: Name): string {
  const dot = name.lastIndexOf('.');
  return dot > 0 ? `${name.slice(dot + 1, dot + 9)}.${name.slice(0, Math.min(dot, 32))}` : `.${name.slice(0, 32)}`;
}

/**
 * The rules for what makes a version and whose history it joins. It is told of each change to the live tree, in the
 * transaction that makes it. docs/versions.md gives the rules as users see them.
 */
export class VersionRecorder {
  readonly folders: FolderHistory;
  readonly ignores: Ignores;
  /** Folders that history is known to lead down to. */
  private readonly reachable = new Set<number>();

  constructor(
    private readonly inodes: Inodes,
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly settings: Settings,
    readonly clock: HistoryClock,
  ) {
    this.ignores = new Ignores(inodes, archives.contents);
    this.folders = new FolderHistory(nameLogs, archives);
  }

  /** Begins an operation. Call it in its transaction. */
  change(program = ''): Change {
    return { time: this.clock.next(), program };
  }

  /**
   * Begins the making of a version from a file's committed content. It gets the moment of the close or fsync that
   * committed it, however much later this is, unless history has recorded something else for its names since.
   */
  changeAtCommit(ino: number, inode: Inode, program: string): Change {
    const time = inode.unversioned ? inode.committedAt : 0;
    const isLatest = (dirent: DirEntry): boolean => {
      const nameLog = this.nameLogs.of(dirent.folder);
      const state = this.nameLogs.state(nameLog, dirent.name);
      // A name's deletion must not be overwritten, but its arrival may be completed.
      const changedAt =
        state === UNUSED ? 0 : this.nameLogs.changedAt(nameLog, dirent.name, Infinity) + Number(state.gone);
      const savedAt = (state.archive && this.archives.latest(state.archive)?.[1].time) || 0;
      return changedAt <= time && savedAt < time && this.isReached(dirent.folder);
    };
    return time > 0 && this.inodes.direntsOf(ino, inode).every(isLatest) ? { time, program } : this.change(program);
  }

  /** Call it when what is ignored may have changed. */
  rulesChanged(): void {
    this.ignores.reset();
    this.reachable.clear();
  }

  /**
   * A file has been saved, which is a version under each of its names that is tracked, or with `force` under all.
   * Returns the content that it should keep: its own, or an equal one that is stored already. Undefined if no name
   * took a version.
   */
  saved(ino: number, inode: Inode, change: Change, force = false): number | undefined {
    let content: number | undefined;
    for (const dirent of this.inodes.direntsOf(ino, inode)) {
      if (dirent.name === IGNORE_FILE) this.rulesChanged();
      if (!force && !this.isTracked(dirent, inode)) {
        this.abandon(dirent, change);
        continue;
      }
      this.reach(dirent.folder, change);
      const nameLog = this.nameLogs.of(dirent.folder);
      const before = this.nameLogs.state(nameLog, dirent.name);
      const archive = this.folders.ownArchive(before) ?? this.archives.create();
      const version = this.archives.append(archive, versionOf(inode, change, content), affinityOf(dirent.name));
      content = version.content;
      this.nameLogs.touch(nameLog, dirent.name);
      const flags = before.gone ? firstSave(before, version.number, inode) : laterSave(before, version.added, inode);
      if (archive !== before.archive || flags || !showsInode(before, inode)) {
        const { ordinary, saved, since } = flags ?? before;
        this.nameLogs.record(
          nameLog,
          dirent.name,
          change.time,
          bearing(before, inode, change, { archive, archiveUntil: 0, ordinary, saved, since }),
        );
      }
    }
    return content;
  }

  /**
   * An inode has been given a name by rename (`from` is what `left` returned), by link, or by being made. A file that
   * is `unversioned` gets its version when it is saved.
   */
  arrived(dirent: DirEntry, ino: number, inode: Inode, change: Change, from?: NameState): void {
    if (dirent.name === IGNORE_FILE || (isFolder(inode) && from)) this.rulesChanged();
    const isTracked = this.isTracked(dirent, inode);
    if (!isTracked && isFile(inode) && from && !isScratch(dirent.name, inode.size))
      this.inodes.update(ino, { unrecorded: true });
    if (isFolder(inode) && inode.unrecorded === isTracked) this.inodes.update(ino, { unrecorded: !isTracked });
    if (!isTracked)
      return isFolder(inode)
        ? this.nameLogs.update(this.nameLogs.of(ino), { parent: this.nameLogs.of(dirent.folder) })
        : undefined;
    this.reach(dirent.folder, change);
    if (isFolder(inode))
      return this.folders.arrived(dirent, ino, change.time, bearing(this.stateAt(dirent), inode, change));
    const nameLog = this.nameLogs.of(dirent.folder);
    const before = this.nameLogs.state(nameLog, dirent.name);
    if (!isFile(inode)) return this.nameLogs.record(nameLog, dirent.name, change.time, bearing(before, inode, change));

    const own = this.folders.ownArchive(before);
    const carried = own === undefined && from ? this.carry(from) : undefined;
    // Its version must not show the file under this name before it got there.
    if (inode.unversioned) this.inodes.update(ino, { committedAt: change.time });
    if (inode.unversioned && carried === undefined) return;
    if (inode.unrecorded) this.inodes.update(ino, { unrecorded: false });
    const archive = own ?? carried ?? this.archives.create();
    if (!inode.unversioned) this.archives.append(archive, versionOf(inode, change), affinityOf(dirent.name));
    this.nameLogs.touch(nameLog, dirent.name);
    // Saving by rename, again and again, adds nothing but versions.
    if (before.ordinary && !before.saved && !before.since && showsInode(before, inode)) return;
    const ordinary = before.ordinary || (!before.gone && isFile(before));
    const more = { archive, archiveUntil: 0, ordinary, saved: !ordinary && inode.size > 0, since: 0 };
    this.nameLogs.record(nameLog, dirent.name, change.time, bearing(before, inode, change, more));
  }

  /** Whether `arrived` says all there is to say of a file that takes a name from `old`, so that `left` is not needed. */
  succeeds(dirent: DirEntry, old: Inode, inode: Inode): boolean {
    return isFile(old) && old.nlink === 1 && isFile(inode) && !inode.unversioned && this.isTracked(dirent, inode);
  }

  /**
   * A name has lost what bore it: by rename to `to`, or else by deletion. `survivor` is a name that a deleted file
   * still has. Returns the state that the name was in.
   */
  left(
    dirent: DirEntry,
    ino: number,
    inode: Inode,
    change: Change,
    { to, survivor }: { to?: DirEntry; survivor?: DirEntry },
  ): NameState {
    const nameLog = this.nameLogs.of(dirent.folder);
    const before = this.nameLogs.state(nameLog, dirent.name);
    const { time, program } = change;
    if (dirent.name === IGNORE_FILE) this.rulesChanged();
    if (isFolder(inode) && !to) this.nameLogs.update(this.nameLogs.of(ino), { folder: 0 });
    const next = isFolder(inode) ? undefined : (to ?? survivor);
    // A name with no history still notes where its file went, or that it was private, to guard the file's earlier names.
    const wasPrivate = inode.size > 0 && (inode.mode & READ_BY_ALL) !== READ_BY_ALL;
    if (before.gone && ((!next && !wasPrivate) || inode.unrecorded)) return before;
    const lost = !before.gone && isFile(inode) && !(to && this.isTracked(to, inode));
    const { mode, uid, gid } = before.gone && wasPrivate ? inode : before;
    const state = changedState(before, {
      gone: true,
      mode,
      uid,
      gid,
      ordinary: before.ordinary || lost,
      saved: false,
      since: 0,
      nameLogUntil: to && isFolder(inode) ? time : before.nameLogUntil,
      movedTo: next ? this.nameLogs.of(next.folder) : 0,
      movedName: next ? bytesOf(next.name) : NO_BYTES,
      merged: false,
      unlinked: survivor !== undefined,
      target: NO_BYTES,
      xattrs: [],
      program,
    });
    this.nameLogs.record(nameLog, dirent.name, time, state);
    return before;
  }

  /** An inode's mode, owner, times or extended attributes have changed, while its content is as last saved. */
  altered(ino: number, inode: Inode, change: Change): void {
    const { mode, uid, gid } = inode;
    if (isFolder(inode) && inode.nlink > 0 && !sameOwnership(this.nameLogs.get(this.nameLogs.of(ino)), inode)) {
      this.nameLogs.update(this.nameLogs.of(ino), { mode, uid, gid });
    }
    for (const dirent of this.inodes.direntsOf(ino, inode)) {
      const before = this.stateAt(dirent);
      if (before.gone) continue;
      if (!showsInode(before, inode))
        this.nameLogs.record(this.nameLogs.of(dirent.folder), dirent.name, change.time, bearing(before, inode, change));
      const latest = isFile(inode) ? this.archives.latest(before.archive) : undefined;
      if (!latest) continue;
      this.nameLogs.touch(this.nameLogs.of(dirent.folder), dirent.name);
      // Programs that copy files set the time just after they save. A later touch is no part of that version.
      const { time } = latest[1];
      const { mtime } = change.time - time < LATE_MTIME_MICROS ? versionOf(inode, { time, program: '' }) : latest[1];
      this.archives.amend(before.archive, latest, { mode, uid, gid, mtime });
    }
  }

  private stateAt({ folder, name }: DirEntry): NameState {
    return this.nameLogs.state(this.nameLogs.of(folder), name);
  }

  isTracked(dirent: DirEntry, inode: Inode): boolean {
    const folder = isFolder(inode);
    if (this.settings.values.policy === 'none' || (!folder && isScratch(dirent.name, inode.size))) return false;
    return !this.ignores.isIgnored(dirent, folder);
  }

  /** Whether history shows what a name holds, but for an edit under way. */
  isRecorded(dirent: DirEntry, inode: Inode): boolean {
    return this.isTracked(dirent, inode) && !inode.unrecorded && !this.stateAt(dirent).gone;
  }

  /** A name that was tracked has been saved while ignored, so its history no longer shows what it holds. */
  private abandon(dirent: DirEntry, { time, program }: Change): void {
    const before = this.stateAt(dirent);
    if (!before.gone)
      this.nameLogs.record(
        this.nameLogs.of(dirent.folder),
        dirent.name,
        time,
        changedState(before, { gone: true, ordinary: true, program }),
      );
  }

  /** Whether history leads down to a folder already. */
  private isReached(folder: number): boolean {
    for (let ino = folder; ino !== 0 && !this.reachable.has(ino); ino = this.inodes.get(ino).parent)
      if (this.inodes.get(ino).unrecorded) return false;
    return true;
  }

  /** Records the folders down to one, if they were ignored when they got their names. */
  reach(folder: number, change: Change): void {
    const { inodes, reachable } = this;
    if (reachable.has(folder)) return;
    if (reachable.size > MOST_REMEMBERED) reachable.clear();
    const unrecorded: number[] = [];
    for (let ino = folder; ino !== 0 && !reachable.has(ino); ino = inodes.get(ino).parent)
      if (inodes.get(ino).unrecorded) unrecorded.push(ino);
    if (unrecorded.length === 0) reachable.add(folder);
    for (const ino of unrecorded.reverse()) {
      const inode = inodes.update(ino, { unrecorded: false });
      const dirent = inodes.direntsOf(ino, inode)[0]!;
      // A merge is recorded just before the change that led to it, which must not be overwritten by it.
      this.folders.arrived(dirent, ino, change.time - 1, bearing(this.stateAt(dirent), inode, change));
    }
  }

  /** A copy of a name's history, for the name that its file moves to. Other temporary files of that name stay behind. */
  private carry(from: NameState): number | undefined {
    const source = from.gone ? undefined : archiveOf(from);
    return source && this.archives.fork(source.node, { from: from.since || 1, until: source.until });
  }
}

type Flags = Pick<NameState, 'ordinary' | 'saved' | 'since'>;

/**
 * A file that follows one that was renamed away may be the next of many temporary files. An empty save does not count,
 * since mktemp and its like make the file before they fill it.
 */
function firstSave({ ordinary, movedTo, movedName, merged }: NameState, number: number, inode: Inode): Flags {
  const since = movedTo && !merged && !isScratch(movedName.toString('latin1'), inode.size) ? number : 0;
  return { ordinary, saved: (!ordinary || since > 0) && inode.size > 0, since };
}

/** Undefined if nothing changes. */
function laterSave({ ordinary, saved, since }: NameState, added: boolean, inode: Inode): Flags | undefined {
  if (!added || (ordinary && since === 0)) return undefined;
  if (saved) return { ordinary: true, saved: false, since: 0 };
  return inode.size > 0 ? { ordinary, saved: true, since } : undefined;
}
