import type { Progress } from '../../async/progress.js';
import type { TreeEdit } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { retryAfterCollection } from '../catalog.js';
import { type Device, keyOf, RemoteDamage, type Update } from '../format/records.js';
import { isDeletion } from '../format/siblings.js';
import { Downloader } from '../state/downloader.js';
import { type RemoteState, pathKey } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { followLinks } from './incoming-links.js';
import { IncomingPath, type Obstacle, PULLER } from './incoming-path.js';
import { followMoves } from './moves.js';
import { IncomingDatabase } from './sets/incoming-database.js';
import { incomingIn, IncomingRepository } from './sets/incoming-repository.js';
import type { IncomingAt, IncomingSet } from './sets/incoming-set.js';
import { obstacleInRepository } from './sets/live-repository.js';
import { SetFinder, type SetName } from './sets/set-finder.js';

export interface PullReport {
  /** How many paths changed. */
  changes: number;
  /** The conflict copies that were made. */
  readonly conflicts: Name[];
  /** The paths whose updates stay for a later pull. A set is listed once, by its database or its folder. */
  waiting: { readonly path: Name; readonly obstacle: Obstacle }[];
  /** What is wrong with the first content that could not be read. */
  damage?: string;
  /** Whether the pull made changes of its own, such as conflict copies, which must be pushed to the other devices. */
  needsPush: boolean;
}

/** The paths that have updates in the inbox, each folder before its entries. */
export function* incomingPaths({ inbox }: RemoteState): Generator<Name> {
  for (let next = inbox.ceiling(''); next; next = inbox.ceiling(`${pathKey(keyOf(next[1].path))}\x01`))
    yield keyOf(next[1].path);
}

/** Applies the updates in a `RemoteState`'s inbox to the live tree, one path or one set at a time. */
export class Pull {
  readonly report: PullReport = { changes: 0, conflicts: [], waiting: [], needsPush: false };
  private readonly downloader: Downloader;

  constructor(
    private readonly replica: Replica,
    private readonly clonedFrom?: Device,
  ) {
    this.downloader = new Downloader(replica);
  }

  async run(progress?: Progress): Promise<PullReport> {
    const { remoteState, position } = this.replica;
    remoteState.volume.jobs.endEdits(PULLER);
    const moved = await followMoves(this.replica, (path) => this.pullPath(path));
    this.report.changes += moved;
    const paths = [...incomingPaths(remoteState)];
    const [sets, pulledSets] = [new SetFinder(remoteState, paths, this.knownAt), new Set<string>()];
    const last: Name[] = [];
    this.report.waiting = [];
    try {
      for (const [i, path] of paths.entries()) {
        const set = sets.setOf(path);
        if (set) {
          if (!pulledSets.has(`${set.kind} ${set.path}`)) last.push(...(await this.pullSet(set)));
          pulledSets.add(`${set.kind} ${set.path}`);
          await this.replica.slicer.pause();
        } else if (this.incomingAt(path).removesFolder()) last.push(path);
        else await this.pullPath(path);
        progress?.(i, paths.length);
      }
      for (const path of last.reverse()) await this.pullPath(path);
      await followLinks(this.replica);
    } finally {
      this.downloader.release();
      await remoteState.volume.editor.whenVisible();
    }
    if (paths.length > 0 || remoteState.record.applied !== position.number)
      remoteState.amend({ applied: position.number });
    return this.report;
  }

  private updatesOf(path: Name): [string, Update][] {
    return [...this.replica.remoteState.inbox.within(`${pathKey(path)}\0`)];
  }

  private incomingAt(path: Name): IncomingPath {
    return new IncomingPath(
      this.replica.remoteState,
      path,
      this.updatesOf(path).map(([, update]) => update),
      this.clonedFrom,
    );
  }

  private readonly knownAt: IncomingAt = (path) => {
    const isKnown = this.replica.remoteState.synced(path).siblings.length > 0 || this.updatesOf(path).length > 0;
    return isKnown ? this.incomingAt(path) : undefined;
  };

  private async pullPath(path: Name): Promise<void> {
    const obstacle = await this.tryPath(path);
    if (obstacle) this.report.waiting.push({ path, obstacle });
  }

  private tryPath(path: Name): Promise<Obstacle | undefined> {
    return this.attempt(
      () => this.incomingAt(path),
      (_, next) => {
        this.applyPath(next);
        return [next];
      },
    );
  }

  /** Returns the folders that it could not remove yet, because they hold another set. */
  private async pullSet({ kind, path }: SetName): Promise<Name[]> {
    const { replica, knownAt } = this;
    const left: Name[] = [];
    const prepare = (): IncomingSet =>
      kind === 'database'
        ? new IncomingDatabase(replica.remoteState, path, knownAt)
        : new IncomingRepository(replica, path, knownAt);
    const apply = (tree: TreeEdit, set: IncomingSet): readonly IncomingPath[] => {
      const { members } = set;
      const changesBefore = this.report.changes;
      set.apply(tree, () => {
        const removals = new Set(members.filter((member) => member.removesFolder()));
        for (const member of members) if (!removals.has(member)) this.applyPath(member);
        for (const member of [...removals].reverse())
          if (member.isBeingEmptied()) left.unshift(member.path);
          else this.applyPath(member);
      });
      // A set makes its conflict copies itself, and they may be all that changes here.
      if (this.report.changes === changesBefore)
        this.report.changes += members.flatMap(({ conflicts }) => conflicts).length;
      return members;
    };
    const obstacle = (kind === 'repository' && (await this.addObjects(path))) || (await this.attempt(prepare, apply));
    if (obstacle) this.report.waiting.push({ path, obstacle });
    return left;
  }

  /**
   * Adds a repository's new objects ahead of its transaction, as git adds them before it moves a ref. They may be many,
   * and mean nothing yet. One that cannot be added stays in the inbox, and so holds up the transaction.
   */
  private async addObjects(repository: Name): Promise<Obstacle | undefined> {
    const { remoteState } = this.replica;
    const obstacle = obstacleInRepository(remoteState, repository);
    if (obstacle) return obstacle;
    for (const [path, { role }] of incomingIn(remoteState, repository)) {
      if (role !== 'object' || !remoteState.volume.trees.direntOf(path)) continue;
      const next = this.incomingAt(path);
      if (next.siblings.length === 1 && !isDeletion(next.winner) && !next.removesFolder()) await this.tryPath(path);
    }
    return undefined;
  }

  private applyPath(next: IncomingPath): void {
    // An inner edit is part of the same transaction, and tells whether this one path has changed.
    const hasChanged = this.replica.remoteState.volume.editor.edit({ program: PULLER, continues: true }, (tree) => {
      next.apply(tree);
      return tree.hasChanged;
    });
    if (hasChanged) this.report.changes++;
    for (const [key] of this.updatesOf(next.path)) this.replica.remoteState.inbox.delete(key);
  }

  /** Fetches what a path or a set needs, and applies it in one transaction. `apply` returns the paths that it handled. */
  private async attempt<T extends Pick<IncomingSet, 'obstacle' | 'fetch'>>(
    prepare: () => T,
    apply: (tree: TreeEdit, next: T) => readonly IncomingPath[],
  ): Promise<Obstacle | undefined> {
    const { replica, downloader, report } = this;
    await replica.slicer.pause();
    let next!: T;
    const fetch = async (): Promise<Obstacle | undefined> => {
      next = prepare();
      return next.obstacle() ?? void (await next.fetch(downloader));
    };
    const fetchObstacle = await retryAfterCollection(replica.remote, replica, fetch).catch((error: unknown) => {
      if (!(error instanceof RemoteDamage)) throw error;
      report.damage ??= error.message;
      return 'damaged' as const;
    });
    // Check again, since the files may have changed during the download.
    const obstacle = fetchObstacle ?? next.obstacle();
    if (!obstacle) {
      const { changes, editor } = replica.remoteState.volume;
      // With only one remote, a change pulled from it should not make `AutoSync` push soon.
      const applied = changes.asOwnChange(() =>
        editor.edit({ program: PULLER, continues: true }, (tree) => apply(tree, next)),
      );
      for (const { conflicts, needsPush } of applied) {
        report.conflicts.push(...conflicts);
        report.needsPush ||= needsPush;
      }
    }
    downloader.release();
    return obstacle;
  }
}
