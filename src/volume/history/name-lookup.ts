import type { Archives, NumberedVersion } from '../../archive/archives.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import type { HistoryClock } from '../records/history-clock.js';
import { archiveOf, type AsOf, nameLogOf, type NameLogs, type NameState } from '../records/name-logs.js';
import { isFile, isFolder } from '../modes.js';
import { wasOrdinary } from './temporary-names.js';
import { versionName } from '../version-names.js';

/** The history of one name: the versions of the files that had it, and the name log of the folders that had it. */
export interface NameHistory {
  /** The name log that the name is in. */
  readonly nameLog: number;
  readonly name: Name;
  readonly state: NameState;
  readonly versions: AsOf | undefined;
  readonly inside: AsOf | undefined;
}

/** Finds the history of a name or a path, and the versions in it. It only reads. */
export class NameLookup {
  constructor(
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly clock: HistoryClock,
  ) {}

  ofFolder(folder: number): AsOf {
    return { node: this.nameLogs.of(folder), until: Infinity };
  }

  ofName(nameLog: AsOf, name: Name): NameHistory | undefined {
    return this.historyIn(nameLog, name, this.nameLogs.state(nameLog.node, name, nameLog.until));
  }

  /** The history inside the folder at a path from the root, which may have been deleted. */
  inside(path: readonly Name[]): AsOf | undefined {
    let nameLog: AsOf | undefined = this.ofFolder(ROOT_INODE);
    for (const name of path) nameLog &&= this.ofName(nameLog, name)?.inside;
    return nameLog;
  }

  /** The names that `.versions` lists. Names that only temporary files have had are left out. */
  *listed(nameLog: AsOf): Generator<NameHistory> {
    for (const [name, state] of this.nameLogs.states(nameLog)) {
      const history = this.historyIn(nameLog, name, state);
      if (!history) continue;
      const { versions, inside } = history;
      const isListed = (!state.gone && isFile(state)) || wasOrdinary(this.nameLogs, nameLog, name, state);
      if (versions && isListed && this.archives.latest(versions.node, versions.until)) yield history;
      else if (inside && !this.nameLogs.isEmpty(inside.node)) yield history;
    }
  }

  versions({ node, until }: AsOf): Generator<NumberedVersion> {
    return this.archives.versions(node, 1, until);
  }

  /** What `.versions` calls a version of the file `name`. */
  listedName(name: Name, [number, { time }]: NumberedVersion): Name {
    return versionName(name, number, this.clock.timeOf(time));
  }

  /** The version that `label` names: its listed name, its number, `latest` or `previous`. */
  find({ name, versions }: NameHistory, label: Name): NumberedVersion | undefined {
    if (!versions) return undefined;
    const { node, until } = versions;
    if (label === 'latest' || label === 'previous') {
      const latest = this.archives.latest(node, until);
      return label === 'latest' || !latest ? latest : this.archives.before(node, latest[0]);
    }
    const [, digits, rest] = /^(\d{1,15})(_.*)?$/s.exec(label) ?? [];
    const version = digits === undefined ? undefined : this.archives.get(node, Number(digits));
    if (!version || version.time > until) return undefined;
    const found = [Number(digits), version] as const;
    return rest === undefined || this.listedName(name, found) === label ? found : undefined;
  }

  private historyIn(nameLog: AsOf, name: Name, state: NameState): NameHistory | undefined {
    const versions = archiveOf(state, nameLog.until);
    const inside = nameLogOf(state, nameLog.until);
    return versions || inside ? { nameLog: nameLog.node, name, state, versions, inside } : undefined;
  }
}

/** Whether to treat a name as a folder's: it is or last was a folder, or it has never been a file. */
export function isFolderHistory({ state, versions, inside }: NameHistory): boolean {
  return inside !== undefined && (!versions || isFolder(state));
}
