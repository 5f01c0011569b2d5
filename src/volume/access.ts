import type { Version } from '../archive/archives.js';
import type { Caller, Name } from './file-system.js';
import type { Inodes } from './inodes.js';
import type { Ledgers } from './ledgers.js';
import { isFile, type Ownership } from './modes.js';
import { groupsOf } from './processes.js';

const READ = 4;
const SEARCH = 1;

/**
 * Nobody may read a file's past who may not read that version and the file as it is now. The kernel checks the modes
 * that history shows. This checks what it cannot see: the file's present mode, wherever it has moved, and the folders
 * above it, deleted ones included.
 */
export class Access {
  constructor(
    private readonly inodes: Inodes,
    private readonly ledgers: Ledgers,
  ) {}

  /** `ledger` and `name` are where the version was found. */
  mayRead(caller: Caller, ledger: number, name: Name, version: Version): boolean {
    if (caller.uid === 0) return true;
    let groups: number[] | undefined;
    const permits = ({ mode, uid, gid }: Ownership, bit: number): boolean => {
      if (uid === caller.uid) return (mode & (bit << 6)) !== 0;
      const [asGroup, asOther] = [(mode & (bit << 3)) !== 0, (mode & bit) !== 0];
      return asGroup !== asOther && (groups ??= groupsOf(caller)).includes(gid) ? asGroup : asOther;
    };
    if (!permits(version, READ)) return false;

    const seen = new Set<string>();
    const pending = [{ ledger, name, since: version.time }];
    for (let at = pending.pop(); at; at = pending.pop()) {
      const key = `${at.ledger}/${at.name}/${at.since}`;
      if (seen.has(key)) continue;
      seen.add(key);
      if (!this.guards(at.ledger, version.time).every((folder) => permits(folder, SEARCH))) return false;
      const { files, moves } = this.fate(at.ledger, at.name, at.since);
      if (!files.every((file) => permits(file, READ))) return false;
      pending.push(...moves);
    }
    return true;
  }

  /** The folders above a name as they are now or last were, and the former ones that it was in at `time`. */
  private guards(ledger: number, time: number): Ownership[] {
    const guards: Ownership[] = [];
    const seen = new Set<number>();
    for (let node = ledger; node !== 0 && !seen.has(node);) {
      seen.add(node);
      const record = this.ledgers.get(node);
      guards.push(record, ...record.gates.filter((gate) => gate.until >= time));
      node = record.parent;
    }
    return guards;
  }

  /**
   * What became of the file that bore a name at time `since`: the modes that now stand for it, and where else to look.
   * A file that took the name over in place, as an editor's save by rename does, counts as the same file.
   */
  private fate(
    ledger: number,
    name: Name,
    since: number,
  ): { files: Ownership[]; moves: { ledger: number; name: Name; since: number }[] } {
    const files: Ownership[] = [];
    const moves = [];
    for (const [time, state] of this.ledgers.changes(ledger, name, since)) {
      // A merge of folders points to a name whose whole future matters, and a rename to one from then on.
      const { merged } = state;
      if (state.movedTo)
        moves.push({ ledger: state.movedTo, name: state.movedName.toString('latin1'), since: merged ? since : time });
      if (!state.gone || merged) continue;
      if (isFile(state)) files.push(state);
      break;
    }
    const { folder } = this.ledgers.get(ledger);
    const entry = folder === 0 ? undefined : this.inodes.at({ folder, name });
    const present = entry && this.inodes.get(entry.ino);
    if (present && isFile(present)) files.push(present);
    return { files, moves };
  }
}
