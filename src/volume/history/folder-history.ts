import type { Archives } from '../../archive/archives.js';
import type { Name } from '../file-system.js';
import type { Inode, DirEntry } from '../records/inodes.js';
import { bytesOf } from '../paths.js';
import {
  archiveOf,
  type AsOf,
  type FormerFolder,
  type NameLog,
  nameLogOf,
  type NameLogs,
  type NameState,
} from '../records/name-logs.js';
import { isFile, isFolder, sameOwnership } from '../modes.js';
import { wasOrdinary } from './temporary-names.js';

const OPEN_TO_ALL = 0o111;

/** Converts a limit to its stored form, in which 0 means no limit. */
function stored(until: number): number {
  return until === Infinity ? 0 : until;
}

/**
 * Adds a folder's ownership, which applies up to `until`, and its own former folders to a list. Folders that everyone
 * may search are left out, and of those with equal ownership only the latest is kept.
 */
function withFormerFolder(formerFolders: readonly FormerFolder[], former: NameLog, until: number): FormerFolder[] {
  let all = [...formerFolders];
  for (const folder of [...former.formerFolders, { until, mode: former.mode, uid: former.uid, gid: former.gid }]) {
    if ((folder.mode & OPEN_TO_ALL) === OPEN_TO_ALL) continue;
    const latest = all.find((other) => sameOwnership(other, folder) && other.until > folder.until) ?? folder;
    all = [...all.filter((other) => !sameOwnership(other, folder)), latest];
  }
  return all;
}

/**
 * Connects folders to name logs when folders are created or renamed. A renamed folder keeps its name log, and its old
 * name refers to that log as of the rename, so nothing is copied. Only if the new name has a folder history of its own
 * are the two name logs merged.
 */
export class FolderHistory {
  constructor(
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
  ) {}

  /**
   * Gives a new folder its name log. A tracked folder takes over the log of a deleted folder of the same name, if any.
   */
  begin(
    dirent: DirEntry | undefined,
    folder: number,
    { mode, uid, gid }: Inode,
    time: number,
    isTracked: boolean,
  ): void {
    const { nameLogs } = this;
    const parent = dirent ? nameLogs.of(dirent.folder) : 0;
    const former = dirent && isTracked ? nameLogOf(nameLogs.state(parent, dirent.name)) : undefined;
    const record = { folder, parent, mode, uid, gid };
    if (former?.until !== Infinity)
      return nameLogs.assign(folder, nameLogs.create({ ...record, formerFolders: [], mergedAt: 0 }));
    nameLogs.update(former.node, { ...record, formerFolders: withFormerFolder([], nameLogs.get(former.node), time) });
    nameLogs.assign(folder, former.node);
  }

  /** Records that a folder got a name. The name's new state is `state`, with the folder's name log filled in. */
  arrived(dirent: DirEntry, folder: number, time: number, state: NameState): void {
    const { nameLogs } = this;
    const [parent, nameLog] = [nameLogs.of(dirent.folder), nameLogs.of(folder)];
    const former = nameLogOf(state);
    if (former) this.merge(nameLog, former, time);
    if (nameLogs.get(nameLog).parent !== parent) nameLogs.update(nameLog, { parent });
    nameLogs.record(parent, dirent.name, time, { ...state, nameLog, nameLogUntil: 0 });
  }

  /**
   * The archive that a name may append to. If the name only refers to a part of another name's archive, copies that
   * first.
   */
  ownArchive(state: NameState, until = Infinity): number | undefined {
    const archive = archiveOf(state, until);
    return (
      archive &&
      (archive.until === Infinity ? archive.node : this.archives.fork(archive.node, { until: archive.until }))
    );
  }

  /**
   * Merges the name log `from` into the live name log `into`, so that each name continues the history that it has in
   * `from`. Merging a name log with its own past is skipped if it has had no merge since, because only a merge changes
   * which history a name has.
   */
  private merge(into: number, from: AsOf, time: number): void {
    const { nameLogs } = this;
    const pending: [number, AsOf][] = [[into, from]];
    for (let pair = pending.pop(); pair; pair = pending.pop()) {
      const [nameLog, former] = pair;
      const { formerFolders, mergedAt } = nameLogs.get(nameLog);
      if (former.node === nameLog && mergedAt <= former.until) continue;
      const allFormer =
        former.node === nameLog
          ? formerFolders
          : withFormerFolder(formerFolders, nameLogs.get(former.node), Math.min(former.until, time));
      nameLogs.update(nameLog, { formerFolders: allFormer, mergedAt: time });
      for (const [name, theirs] of nameLogs.states(former)) {
        const mine = nameLogs.state(nameLog, name);
        let state = mine;
        const [archive, own] = [archiveOf(theirs, former.until), archiveOf(mine)];
        if (archive && (archive.node !== own?.node || archive.until > own.until))
          state = this.withArchive(mine, theirs, former, name, time);
        else if (archive && mine.gone && !mine.ordinary)
          state = { ...mine, ordinary: !theirs.gone || wasOrdinary(nameLogs, former, name, theirs) };
        const inner = nameLogOf(theirs, former.until);
        if (inner && !mine.gone && isFolder(mine)) pending.push([mine.nameLog, inner]);
        else if (inner) state = { ...state, nameLog: inner.node, nameLogUntil: stored(inner.until) };
        // Only the name's past changes here, which is no job's work.
        if (state !== mine) nameLogs.record(nameLog, name, time, { ...state, job: 0 });
      }
    }
  }

  /** A name's state once its versions are those of `theirs`, followed by its present content if it has any. */
  private withArchive(mine: NameState, theirs: NameState, former: AsOf, name: Name, time: number): NameState {
    const ordinary = !theirs.gone || wasOrdinary(this.nameLogs, former, name, theirs);
    const present = !mine.gone && isFile(mine) ? this.archives.latest(mine.archive) : undefined;
    if (present) {
      const archive = this.ownArchive(theirs, former.until)!;
      this.archives.append(archive, { ...present[1], time, job: 0 });
      return { ...mine, archive, archiveUntil: 0, ordinary: ordinary || mine.ordinary, since: 0 };
    }
    const { node, until } = archiveOf(theirs, former.until)!;
    const state = { ...mine, archive: node, archiveUntil: stored(until), ordinary };
    // `Access` follows `movedTo`, so that the file's later modes in the other name log still protect these versions.
    return { ...state, movedTo: former.node, movedName: bytesOf(name), merged: true };
  }
}
