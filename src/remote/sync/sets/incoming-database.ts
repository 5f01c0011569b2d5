import { EMPTY } from '../../../archive/contents.js';
import type { TreeEdit } from '../../../volume/api/types.js';
import type { Name } from '../../../volume/file-system.js';
import { isFile } from '../../../volume/modes.js';
import type { Update } from '../../format/records.js';
import { hasSeen, winnerOf } from '../../format/siblings.js';
import type { Downloader } from '../../state/downloader.js';
import type { RemoteState } from '../../state/remote-state.js';
import { conflictPath } from '../conflict-names.js';
import type { IncomingPath, Obstacle } from '../incoming-path.js';
import { observe } from '../observe.js';
import { CACHE_SUFFIX, isDatabaseContent, isLiveDatabase, logPathsOf, LONGEST_SUFFIX } from './database-files.js';
import { isEdited } from './edits.js';
import { firstObstacle, type IncomingAt, type IncomingSet } from './incoming-set.js';

/**
 * Applies a SQLite database together with its side files. Each sibling of the database goes with the logs that its
 * device had. One such set keeps the names, and each other is written whole under a conflict name. Files that only have
 * the names of a database and its logs follow the ordinary rules.
 */
export class IncomingDatabase implements IncomingSet {
  readonly members: IncomingPath[];
  private readonly database: IncomingPath | undefined;
  private readonly logs: IncomingPath[];
  private readonly cache: IncomingPath | undefined;

  constructor(
    private readonly remoteState: RemoteState,
    private readonly path: Name,
    incomingAt: IncomingAt,
  ) {
    this.database = incomingAt(path);
    this.logs = logPathsOf(path).flatMap((log) => incomingAt(log) ?? []);
    this.cache = incomingAt(path + CACHE_SUFFIX);
    this.members = [this.database, ...this.logs, this.cache].filter((member) => member !== undefined);
  }

  obstacle(): Obstacle | undefined {
    if (!this.isDatabase()) return firstObstacle(this.members.map((member) => member.obstacle()));
    const { remoteState, path } = this;
    const { volume } = remoteState;
    const isOpen = (file: Name): boolean => {
      const ino = volume.trees.find(file)?.ino;
      return ino !== undefined && volume.trees.isOpen(ino);
    };
    const obstacleAt = (file: Name): Obstacle | undefined => {
      const seen = observe(volume, file);
      if (isOpen(file) || (seen?.ino && volume.trees.isBeingWritten(seen.ino))) return 'busy';
      // A log that is ignored here has data that no other device knows of.
      if (!seen) return file !== path && volume.trees.find(file)?.content === EMPTY ? undefined : 'busy';
      return isEdited(remoteState, file, seen) ? 'unpushed' : undefined;
    };
    return isOpen(path + CACHE_SUFFIX) ? 'busy' : firstObstacle([path, ...logPathsOf(path)].map(obstacleAt));
  }

  async fetch(downloader: Downloader): Promise<void> {
    for (const member of this.members) await member.fetch(downloader);
  }

  apply(tree: TreeEdit, applyMembers: () => void): void {
    const { database, logs, remoteState } = this;
    if (!database || database.winner.withdrawn || !this.isDatabase()) return applyMembers();
    const { winner } = database;
    database.choose(winner);
    for (const log of logs) log.choose(this.logOf(winner, log));
    this.cache?.choose(undefined);
    applyMembers();
    const cache = remoteState.volume.trees.direntOf(this.path + CACHE_SUFFIX);
    const stale = cache && remoteState.volume.trees.at(cache);
    if (stale && isFile(stale) && tree.hasChanged) tree.remove(cache);

    const written = [winner];
    for (const loser of database.siblings.filter(isFile).sort((a, b) => a.device - b.device)) {
      if (written.some((other) => this.isSameDatabase(loser, other))) continue;
      written.push(loser);
      const copy = conflictPath(this.path, loser, LONGEST_SUFFIX);
      if (!database.writeCopy(tree, copy, loser)) continue;
      database.conflicts.push(copy);
      for (const log of logs) {
        const update = this.logOf(loser, log);
        if (update) log.writeCopy(tree, copy + log.path.slice(this.path.length), update);
      }
    }
    for (const log of logs) this.keepStrayLogs(tree, log);
  }

  private isDatabase(): boolean {
    const { volume } = this.remoteState;
    const holds = (member: IncomingPath, role: 'database' | 'log'): boolean =>
      member.siblings.some((sibling) => isDatabaseContent(volume, member.fetched(sibling) ?? EMPTY, role));
    return (
      isLiveDatabase(volume, this.path) ||
      (this.database !== undefined && holds(this.database, 'database')) ||
      this.logs.some((log) => holds(log, 'log'))
    );
  }

  /** The content that a log had beside one sibling of the database, if any. */
  private logOf(database: Update, log: IncomingPath): Update | undefined {
    const rivals = this.database!.siblings.filter((sibling) => sibling !== database);
    // The first release sends only the files that have changed, so a log may come from another device than its database.
    const fits = (sibling: Update): boolean =>
      rivals.length === 0 || (hasSeen(sibling, database) && !rivals.some(({ device }) => device === sibling.device));
    const found = log.siblings.find(({ device }) => device === database.device) ?? winnerOf(log.siblings.filter(fits));
    return found && isFile(found) && log.fetched(found) !== EMPTY ? found : undefined;
  }

  private isSameDatabase(a: Update, b: Update): boolean {
    return (
      this.database!.isAlike(a, b) &&
      this.logs.every((log) => {
        const [x, y] = [this.logOf(a, log), this.logOf(b, log)];
        return x && y ? log.isAlike(x, y) : x === y;
      })
    );
  }

  /** Writes each log whose database is not known under a conflict name, where SQLite applies it to none. */
  private keepStrayLogs(tree: TreeEdit, log: IncomingPath): void {
    const used = this.database!.siblings.flatMap((sibling) => this.logOf(sibling, log) ?? []);
    for (const stray of log.siblings.filter(isFile)) {
      if (log.fetched(stray) === EMPTY || used.some((other) => log.isAlike(stray, other))) continue;
      const copy = conflictPath(log.path, stray);
      if (log.writeCopy(tree, copy, stray)) log.conflicts.push(copy);
    }
  }
}
