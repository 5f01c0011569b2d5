import type { Progress } from '../../async/progress.js';
import type { Name } from '../../volume/file-system.js';
import { retryAfterCollection } from '../catalog.js';
import { keyOf, RemoteDamage, type Update } from '../format/records.js';
import { Downloader } from '../state/downloader.js';
import { type RemoteState, pathKey } from '../state/remote-state.js';
import type { Replica } from '../state/replica.js';
import { followLinks } from './incoming-links.js';
import { IncomingPath, type Inherited, type Obstacle, PULLER } from './incoming-path.js';
import { followMoves } from './moves.js';

export interface PullReport {
  /** How many paths changed. */
  changes: number;
  /** The conflict copies that were made. */
  readonly conflicts: Name[];
  /** The paths whose updates stay for a later pull. */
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

/** Applies the updates in a `RemoteState`'s inbox to the live tree, one path at a time. */
export class Pull {
  readonly report: PullReport = { changes: 0, conflicts: [], waiting: [], needsPush: false };
  private readonly downloader: Downloader;

  constructor(
    private readonly replica: Replica,
    private readonly inherited?: Inherited,
  ) {
    this.downloader = new Downloader(replica);
  }

  async run(progress?: Progress): Promise<PullReport> {
    const { remoteState, position } = this.replica;
    const moved = await followMoves(this.replica, (path) => this.pullPath(path));
    this.report.changes += moved;
    const paths = [...incomingPaths(remoteState)];
    const last: Name[] = [];
    this.report.waiting = [];
    try {
      for (const [i, path] of paths.entries()) {
        if (this.incomingAt(path).removesFolder()) last.push(path);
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
      this.inherited,
    );
  }

  private async pullPath(path: Name): Promise<void> {
    const { replica, downloader, report } = this;
    await replica.slicer.pause();
    let next!: IncomingPath;
    const fetch = async (): Promise<Obstacle | undefined> => {
      next = this.incomingAt(path);
      return next.obstacle() ?? void (await next.fetch(downloader));
    };
    const fetchObstacle = await retryAfterCollection(replica.remote, replica, fetch).catch((error: unknown) => {
      if (!(error instanceof RemoteDamage)) throw error;
      report.damage ??= error.message;
      return 'damaged' as const;
    });
    // Check again, since the path may have changed during the download.
    const obstacle = fetchObstacle ?? next.obstacle();
    if (obstacle) report.waiting.push({ path, obstacle });
    else {
      const { changes, editor } = replica.remoteState.volume;
      // With only one remote, a change pulled from it should not make `AutoSync` push soon.
      const hasChanged = changes.asOwnChange(() =>
        editor.edit({ program: PULLER }, (tree) => {
          next.apply(tree);
          for (const [key] of this.updatesOf(path)) replica.remoteState.inbox.delete(key);
          return tree.hasChanged;
        }),
      );
      if (hasChanged) report.changes++;
      report.conflicts.push(...next.conflicts);
      report.needsPush ||= next.needsPush;
    }
    downloader.release();
  }
}
