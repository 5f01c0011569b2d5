import type { TreeEdit } from '../../../volume/api/types.js';
import type { Name } from '../../../volume/file-system.js';
import type { Downloader } from '../../state/downloader.js';
import type { IncomingPath, Obstacle } from '../incoming-path.js';

/** The incoming updates of files that are only valid together. They are applied in one transaction, or all wait. */
export interface IncomingSet {
  /** The paths that `apply` may change, each folder before its entries. `fetch` may add to them. */
  readonly members: readonly IncomingPath[];
  obstacle(): Obstacle | undefined;
  fetch(downloader: Downloader): Promise<void>;
  /**
   * Changes the live tree. Call it inside `editor.edit`, and only when `obstacle()` returns undefined. It must pass each
   * member to `applyMembers`, which also takes their updates out of the inbox.
   */
  apply(tree: TreeEdit, applyMembers: () => void): void;
}

/** Gives the incoming updates of a path, or undefined if no device has ever sent one for it. */
export type IncomingAt = (path: Name) => IncomingPath | undefined;

/** The obstacle to report for a set. A push can clear `unpushed`, so the others come first. */
export function firstObstacle(obstacles: readonly (Obstacle | undefined)[]): Obstacle | undefined {
  return obstacles.includes('busy') ? 'busy' : obstacles.find((obstacle) => obstacle !== undefined);
}
