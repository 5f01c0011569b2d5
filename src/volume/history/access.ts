import type { Version } from '../../archive/archives.js';
import type { Caller, Name } from '../file-system.js';
import type { Inodes } from '../records/inodes.js';
import type { NameLogs } from '../records/name-logs.js';
import { isFile, type Ownership } from '../modes.js';
import { groupsOf } from '../../os/processes.js';

const READ = 4;
const SEARCH = 1;
const OWNER = process.getuid?.();

/** A name in a name log, to be followed from the moment `since` on. */
interface NameSince {
  readonly nameLog: number;
  readonly name: Name;
  readonly since: number;
}

/**
 * The POSIX permission check. A caller whose groups are unknown must pass both as a member of the group and as other.
 */
function permissionsOf(caller: Caller): (ownership: Ownership, bit: number) => boolean {
  let groups: number[] | undefined;
  return ({ mode, uid, gid }, bit) => {
    if (uid === caller.uid) return (mode & (bit << 6)) !== 0;
    const [asGroup, asOther] = [(mode & (bit << 3)) !== 0, (mode & bit) !== 0];
    if (asGroup === asOther || gid === caller.gid) return asGroup;
    groups ??= groupsOf(caller);
    return groups !== undefined && (groups.includes(gid) ? asGroup : asOther);
  };
}

/**
 * Decides who may read an old version: only a caller who may read both that version and the file as it is now. The
 * kernel checks the modes that `.versions` shows. This class checks what the kernel cannot see: the file's current
 * mode, wherever the file has moved, and the folders above it, including deleted ones.
 */
export class Access {
  constructor(
    private readonly inodes: Inodes,
    private readonly nameLogs: NameLogs,
  ) {}

  /** `nameLog` and `name` are where the version was found. */
  mayRead(caller: Caller, nameLog: number, name: Name, version: Version): boolean {
    if (caller.uid === 0) return true;
    const permits = permissionsOf(caller);
    if (!permits(version, READ)) return false;

    // Following a name from one time covers every later time, and moves are queued earliest first.
    const followedSince = new Map<string, number>();
    const pending: NameSince[] = [{ nameLog, name, since: version.time }];
    for (const followed of pending) {
      const key = `${followed.nameLog}/${followed.name}`;
      if ((followedSince.get(key) ?? Infinity) <= followed.since) continue;
      followedSince.set(key, followed.since);
      if (!this.foldersAbove(followed.nameLog, version.time).every((folder) => permits(folder, SEARCH))) return false;
      // The store's owner could read the store directly, so skip the walk through all the name's later states.
      const { files, moves } = this.laterFiles(caller.uid === OWNER ? { ...followed, since: Infinity } : followed);
      if (!files.every((file) => permits(file, READ))) return false;
      for (const move of moves) pending.push(move);
    }
    return true;
  }

  /**
   * The ownership of each folder above a name, as it is now or last was, and of the former folders that apply at
   * `time`.
   */
  private foldersAbove(nameLog: number, time: number): Ownership[] {
    const foldersAbove: Ownership[] = [];
    const seen = new Set<number>();
    for (let node = nameLog; node !== 0 && !seen.has(node);) {
      seen.add(node);
      const record = this.nameLogs.get(node);
      foldersAbove.push(record, ...record.formerFolders.filter((folder) => folder.until >= time));
      node = record.parent;
    }
    return foldersAbove;
  }

  /**
   * Follows a name from `since` on. Returns the ownership of each file that has left the name or has it now, and the
   * names that files moved to. History belongs to the name, and editors save by replacing the file, so each later file
   * counts as the same one.
   */
  private laterFiles({ nameLog, name, since }: NameSince): { files: Ownership[]; moves: NameSince[] } {
    const files: Ownership[] = [];
    const moves: NameSince[] = [];
    for (const [time, state] of this.nameLogs.changes(nameLog, name, since)) {
      // After a rename, the new name matters from the rename on. After a merge, the other name matters from `since` on.
      const { merged } = state;
      if (state.movedTo)
        moves.push({ nameLog: state.movedTo, name: state.movedName.toString('latin1'), since: merged ? since : time });
      if (state.gone && !merged && isFile(state)) files.push(state);
    }
    const { folder } = this.nameLogs.get(nameLog);
    const entry = folder === 0 ? undefined : this.inodes.at({ folder, name });
    const present = entry && this.inodes.get(entry.ino);
    if (present && isFile(present)) files.push(present);
    return { files, moves };
  }
}
