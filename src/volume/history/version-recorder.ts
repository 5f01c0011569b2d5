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
import { type Author, NOBODY, type OpenJobs } from '../records/open-jobs.js';
import { isFile, isFolder, READ_BY_ALL, sameOwnership } from '../modes.js';
import { isScratch } from './scratch.js';
import type { Settings } from '../records/settings.js';
import { TemporaryFiles } from './temporary-names.js';
import { sameXattrs } from '../xattrs.js';

/** A version stores the file's mtime only if that differs by more than this from the moment of the save. */
const SAME_TIME_MICROS = 1_000_000;

/** An mtime that is set within this long after a save is added to that save's version. */
const LATE_MTIME_MICROS = 10_000_000;
const MOST_CACHED_FOLDERS = 10_000;

/** The moment, the program and the job that all the history records of one file system call share. */
export interface Change {
  readonly time: number;
  readonly program: string;
  readonly job: number;
}

/** The state of a name once it refers to `inode`. `more` overrides further fields. */
export function stateFor(
  before: NameState,
  inode: Inode,
  { program, job }: Change,
  more?: Partial<NameState>,
): NameState {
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
    job,
  });
  return more ? changedState(state, more) : state;
}

/** Whether a name's state already has the inode's mode, owner and extended attributes. */
function showsInode(state: NameState, inode: Inode): boolean {
  return !state.gone && sameOwnership(state, inode) && sameXattrs(state.xattrs, inode.xattrs);
}

function versionOf(inode: Inode, { time, program, job }: Change, content = inode.content): Version {
  const { mode, uid, gid, mtime } = inode;
  const differs = Math.abs(microsOf(mtime) - time) > SAME_TIME_MICROS;
  return { time, content, mode, uid, gid, mtime: differs ? mtime : undefined, program, job };
}

/** The key by which packing groups similar contents: the extension, and then the rest of the name. */
export function affinityOf(name: Name): string {
  const dot = name.lastIndexOf('.');
  return dot > 0 ? `${name.slice(dot + 1, dot + 9)}.${name.slice(0, Math.min(dot, 32))}` : `.${name.slice(0, 32)}`;
}

/**
 * Writes history. `Saves`, `Namespace` and `Metadata` report each change to the live tree, in the transaction that
 * makes it. This class decides whether the change is tracked and which name's history it joins. It appends versions to
 * that name's archive, and states to the folder's name log. docs/versions.md gives the rules as users see them.
 */
export class VersionRecorder {
  readonly folders: FolderHistory;
  readonly ignores: Ignores;
  private readonly temporaries: TemporaryFiles;
  /** A cache of the folders that are known to be in history, along with every folder above them. */
  private readonly recordedFolders = new Set<number>();

  constructor(
    private readonly inodes: Inodes,
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly settings: Settings,
    readonly clock: HistoryClock,
    readonly jobs: OpenJobs,
  ) {
    this.ignores = new Ignores(inodes, archives.contents);
    this.temporaries = new TemporaryFiles({ nameLogs, archives, clock });
    this.folders = new FolderHistory(nameLogs, archives);
  }

  /** Takes a new moment for the records of one change. Call it in that change's transaction. */
  change({ program, job }: Author = NOBODY, time = this.clock.next()): Change {
    return { time, program, job: this.jobs.numberOf(job) };
  }

  /**
   * Like `change`, for a version of a file's committed content. The version gets the moment of the close or fsync that
   * committed it, however long ago that was, unless history has recorded something newer for one of the file's names.
   */
  changeAtCommit(ino: number, inode: Inode, author: Author): Change {
    const time = inode.unversioned ? inode.committedAt : 0;
    const isLatest = (dirent: DirEntry): boolean => {
      const nameLog = this.nameLogs.of(dirent.folder);
      const state = this.nameLogs.state(nameLog, dirent.name);
      // A state of the same moment may be overwritten if it is the name's creation, but not if it is its deletion.
      // So a deletion counts as one moment later.
      const changedAt =
        state === UNUSED ? 0 : this.nameLogs.changedAt(nameLog, dirent.name, Infinity) + Number(state.gone);
      const savedAt = (state.archive && this.archives.latest(state.archive)?.[1].time) || 0;
      return changedAt <= time && savedAt < time && this.areFoldersRecorded(dirent.folder);
    };
    return this.change(author, time > 0 && this.inodes.direntsOf(ino, inode).every(isLatest) ? time : undefined);
  }

  /** Drops the caches that depend on ignore rules. Call it when a `.yoreignore` changes or a folder moves. */
  rulesChanged(): void {
    this.ignores.reset();
    this.recordedFolders.clear();
  }

  /**
   * Records a save: adds a version under each of the file's names that is tracked, or with `force` under all of them.
   * Returns the content that the inode should keep, which is its own or an equal one that is stored already. Returns
   * undefined if no name got a version.
   */
  saved(ino: number, inode: Inode, change: Change, force = false): number | undefined {
    let content: number | undefined;
    for (const dirent of this.inodes.direntsOf(ino, inode)) {
      if (dirent.name === IGNORE_FILE) this.rulesChanged();
      if (!force && !this.isTracked(dirent, inode)) {
        this.markUntracked(dirent, change);
        continue;
      }
      this.recordFoldersDownTo(dirent.folder, change);
      const nameLog = this.nameLogs.of(dirent.folder);
      const before = this.nameLogs.state(nameLog, dirent.name);
      const archive = this.folders.ownArchive(before) ?? this.archives.create();
      const version = this.archives.append(archive, versionOf(inode, change, content), affinityOf(dirent.name));
      content = version.content;
      this.nameLogs.touch(nameLog, dirent.name);
      const flags = before.gone ? firstSave(before, version.number, inode) : laterSave(before, version.added, inode);
      const isNewState = archive !== before.archive || flags || !showsInode(before, inode);
      if (version.added || isNewState) this.jobs.touch(change, nameLog, dirent.name, !before.gone, true);
      if (isNewState) {
        const { ordinary, saved, since } = flags ?? before;
        this.nameLogs.record(
          nameLog,
          dirent.name,
          change.time,
          stateFor(before, inode, change, { archive, archiveUntil: 0, ordinary, saved, since }),
        );
      }
    }
    return content;
  }

  /**
   * Records that an inode got a name, by creation, link or rename. For a rename, `from` is the state that `left`
   * returned. A file that is `unversioned` gets no version here, but at its save.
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
    this.recordFoldersDownTo(dirent.folder, change);
    const nameLog = this.nameLogs.of(dirent.folder);
    const before = this.nameLogs.state(nameLog, dirent.name);
    this.jobs.touch(change, nameLog, dirent.name, !before.gone, true);
    if (isFolder(inode)) return this.folders.arrived(dirent, ino, change.time, stateFor(before, inode, change));
    if (!isFile(inode)) return this.nameLogs.record(nameLog, dirent.name, change.time, stateFor(before, inode, change));

    const own = this.folders.ownArchive(before);
    const carried = own === undefined && from ? this.forkHistory(from) : undefined;
    // Redate the coming version, so that history does not show the file under this name before it had the name.
    if (inode.unversioned) this.inodes.update(ino, { committedAt: change.time });
    if (inode.unversioned && carried === undefined) return;
    if (inode.unrecorded) this.inodes.update(ino, { unrecorded: false });
    const archive = own ?? carried ?? this.archives.create();
    if (!inode.unversioned) this.archives.append(archive, versionOf(inode, change), affinityOf(dirent.name));
    this.nameLogs.touch(nameLog, dirent.name);
    // An editor that always saves by rename adds only versions, and no new states to the name log.
    if (before.ordinary && !before.saved && !before.since && showsInode(before, inode)) return;
    const ordinary = before.ordinary || (!before.gone && isFile(before));
    const more = { archive, archiveUntil: 0, ordinary, saved: !ordinary && inode.size > 0, since: 0 };
    this.nameLogs.record(nameLog, dirent.name, change.time, stateFor(before, inode, change, more));
  }

  /**
   * Whether a rename of `inode` over `old` is just a new version of that name. `arrived` then records everything, and
   * `left` need not be called for `old`.
   */
  isPlainReplacement(dirent: DirEntry, old: Inode, inode: Inode): boolean {
    return isFile(old) && old.nlink === 1 && isFile(inode) && !inode.unversioned && this.isTracked(dirent, inode);
  }

  /**
   * Records that an inode lost a name, by a rename to `to` or else by deletion. `survivor` is another hard link that a
   * deleted file still has. Returns the name's previous state.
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
    const { time, program, job } = change;
    if (dirent.name === IGNORE_FILE) this.rulesChanged();
    if (isFolder(inode) && !to) this.nameLogs.update(this.nameLogs.of(ino), { folder: 0 });
    const next = isFolder(inode) ? undefined : (to ?? survivor);
    // Even a name without history records where its file went, or that it was private: `Access` needs that to protect
    // the versions under the file's earlier names.
    const wasPrivate = inode.size > 0 && (inode.mode & READ_BY_ALL) !== READ_BY_ALL;
    if (before.gone && ((!next && !wasPrivate) || inode.unrecorded)) return before;
    const isTemporary = (): boolean =>
      !!to && this.isTracked(to, inode) && this.temporaries.isFresh(nameLog, dirent.name, before, inode.size, time);
    const { mode, uid, gid } = before.gone && wasPrivate ? inode : before;
    const state = changedState(before, {
      gone: true,
      mode,
      uid,
      gid,
      ordinary: before.ordinary || (!before.gone && isFile(inode) && !isTemporary()),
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
      job,
    });
    this.jobs.touch(change, nameLog, dirent.name, !before.gone, false);
    this.nameLogs.record(nameLog, dirent.name, time, state);
    return before;
  }

  /** Records a change to the mode, owner, times or extended attributes of an inode whose content is as last saved. */
  attributesChanged(ino: number, inode: Inode, change: Change): void {
    const { mode, uid, gid } = inode;
    if (isFolder(inode) && inode.nlink > 0 && !sameOwnership(this.nameLogs.get(this.nameLogs.of(ino)), inode)) {
      this.nameLogs.update(this.nameLogs.of(ino), { mode, uid, gid });
    }
    for (const dirent of this.inodes.direntsOf(ino, inode)) {
      const before = this.stateAt(dirent);
      if (before.gone) continue;
      if (!showsInode(before, inode)) {
        const nameLog = this.nameLogs.of(dirent.folder);
        this.jobs.touch(change, nameLog, dirent.name, true, true);
        this.nameLogs.record(nameLog, dirent.name, change.time, stateFor(before, inode, change));
      }
      const latest = isFile(inode) ? this.archives.latest(before.archive) : undefined;
      if (!latest) continue;
      this.nameLogs.touch(this.nameLogs.of(dirent.folder), dirent.name);
      // Programs that copy a file set its mtime just after saving it. A later touch does not alter the version.
      const { time } = latest[1];
      const { mtime } = change.time - time < LATE_MTIME_MICROS ? versionOf(inode, { ...change, time }) : latest[1];
      this.archives.amend(before.archive, latest, { mode, uid, gid, mtime });
    }
  }

  /** Tells the change feed that a name has another inode, which history cannot tell from the one before. */
  relinked({ folder, name }: DirEntry): void {
    this.nameLogs.touch(this.nameLogs.of(folder), name);
  }

  private stateAt({ folder, name }: DirEntry): NameState {
    return this.nameLogs.state(this.nameLogs.of(folder), name);
  }

  /**
   * Whether a name gets history: the policy is not `none`, and the name is neither ignored nor an editor's scratch
   * file.
   */
  isTracked(dirent: DirEntry, inode: Inode): boolean {
    const folder = isFolder(inode);
    if (this.settings.values.policy === 'none' || (!folder && isScratch(dirent.name, inode.size))) return false;
    return !this.ignores.isIgnored(dirent, folder);
  }

  /** Whether history is up to date for a name, apart from a save that is under way. */
  isRecorded(dirent: DirEntry, inode: Inode): boolean {
    return this.isTracked(dirent, inode) && !inode.unrecorded && !this.stateAt(dirent).gone;
  }

  /**
   * Marks a name as gone in history when its file is saved while ignored, since its latest version is then out of date.
   * The file is still there, so that is no deletion for a job's undo to revert.
   */
  private markUntracked(dirent: DirEntry, { time, program }: Change): void {
    const before = this.stateAt(dirent);
    if (!before.gone)
      this.nameLogs.record(
        this.nameLogs.of(dirent.folder),
        dirent.name,
        time,
        changedState(before, { gone: true, ordinary: true, program, job: 0 }),
      );
  }

  /** Whether a folder and all those above it are in history. */
  private areFoldersRecorded(folder: number): boolean {
    for (let ino = folder; ino !== 0 && !this.recordedFolders.has(ino); ino = this.inodes.get(ino).parent)
      if (this.inodes.get(ino).unrecorded) return false;
    return true;
  }

  /**
   * Adds a folder and those above it to history, if they were left out because they were ignored when they were named.
   */
  recordFoldersDownTo(folder: number, change: Change): void {
    const { inodes, recordedFolders } = this;
    if (recordedFolders.has(folder)) return;
    if (recordedFolders.size > MOST_CACHED_FOLDERS) recordedFolders.clear();
    const unrecorded: number[] = [];
    for (let ino = folder; ino !== 0 && !recordedFolders.has(ino); ino = inodes.get(ino).parent)
      if (inodes.get(ino).unrecorded) unrecorded.push(ino);
    if (unrecorded.length === 0) recordedFolders.add(folder);
    for (const ino of unrecorded.reverse()) {
      const inode = inodes.update(ino, { unrecorded: false });
      const dirent = inodes.direntsOf(ino, inode)[0]!;
      // This may merge histories. It is dated a microsecond early, so that its states and those of `change` do not
      // collide. The folder was there before, so it is not the work of the change's job.
      this.folders.arrived(dirent, ino, change.time - 1, stateFor(this.stateAt(dirent), inode, change, { job: 0 }));
    }
  }

  /**
   * Copies the archive of a renamed file's old name, for its new name. The versions of earlier temporary files that had
   * the old name are left out.
   */
  private forkHistory(from: NameState): number | undefined {
    const source = from.gone ? undefined : archiveOf(from);
    return source && this.archives.fork(source.node, { from: from.since || 1, until: source.until });
  }
}

/**
 * The fields that tell a temporary file (saved once, then soon renamed away) from an ordinary one.
 *
 * - `ordinary`: some file under this name was more than temporary, so `.versions` lists the name for good.
 * - `saved`: the present file has had one save with bytes, so a second would make it ordinary.
 * - `since`: the number of the present file's first version, or 0. A rename takes along only the versions from there.
 */
type Flags = Pick<NameState, 'ordinary' | 'saved' | 'since'>;

/**
 * The flags after the first save of a new file under a name. If the name's previous file was renamed away, this one may
 * be the next of many temporary files. An empty save does not count, since mktemp and the like create a file before
 * they fill it.
 */
function firstSave({ ordinary, movedTo, movedName, merged }: NameState, number: number, inode: Inode): Flags {
  const since = movedTo && !merged && !isScratch(movedName.toString('latin1'), inode.size) ? number : 0;
  return { ordinary, saved: (!ordinary || since > 0) && inode.size > 0, since };
}

/** The flags after a further save, or undefined if they stay. A second save with bytes makes the file ordinary. */
function laterSave({ ordinary, saved, since }: NameState, added: boolean, inode: Inode): Flags | undefined {
  if (!added || (ordinary && since === 0)) return undefined;
  if (saved) return { ordinary: true, saved: false, since: 0 };
  return inode.size > 0 ? { ordinary, saved: true, since } : undefined;
}
