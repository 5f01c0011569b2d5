import type { Name } from '../../../volume/file-system.js';
import { isFolder } from '../../../volume/modes.js';
import type { RemoteState } from '../../state/remote-state.js';
import { CACHE_SUFFIX, databasePathOf, isLiveDatabase, logPathsOf } from './database-files.js';
import { gitFileAt } from './git-files.js';
import type { IncomingAt } from './incoming-set.js';

/** Names a set: a database by its main file, and a repository by its folder. */
export interface SetName {
  readonly kind: 'database' | 'repository';
  readonly path: Name;
}

/** Tells which set each path of a pull belongs to. */
export class SetFinder {
  /** The paths whose side files have updates. */
  private readonly withSideFiles = new Set<Name>();

  constructor(
    private readonly remoteState: RemoteState,
    paths: Iterable<Name>,
    private readonly incomingAt: IncomingAt,
  ) {
    for (const path of paths) if (databasePathOf(path) !== path) this.withSideFiles.add(databasePathOf(path));
  }

  /** A database is only a candidate, until its contents have been fetched. */
  setOf(path: Name): SetName | undefined {
    const { volume } = this.remoteState;
    const git = gitFileAt(this.remoteState, path);
    if (git) return { kind: 'repository', path: git.repository };
    const database = databasePathOf(path);
    if (!this.withSideFiles.has(database) && !isLiveDatabase(volume, database)) return undefined;
    const hasFolder = [database, ...logPathsOf(database), database + CACHE_SUFFIX].some((member) =>
      [volume.trees.find(member), this.incomingAt(member)?.winner].some((node) => node && isFolder(node)),
    );
    return hasFolder ? undefined : { kind: 'database', path: database };
  }
}
