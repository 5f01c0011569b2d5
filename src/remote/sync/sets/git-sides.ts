import type { Update } from '../../format/records.js';
import { hasSeen, isDeletion } from '../../format/siblings.js';

/** What one device had of a repository when it last pushed. */
export interface Side {
  readonly device: number;
  /** Absent for a device that runs the first release, which sends HEAD only when it changes. */
  readonly head?: Update;
}

/** Whether a side made an update, or had applied it. */
export function has({ device, head }: Side, update: Update): boolean {
  return update.device === device || (head !== undefined && hasSeen(head, update));
}

/**
 * The devices that changed a repository concurrently. Each push of a change includes HEAD, so they are the devices of
 * HEAD's siblings.
 */
export class Sides {
  readonly all: readonly Side[];

  /** `inConflict` are the siblings of the incoming paths that have several. */
  constructor(
    private readonly heads: readonly Update[],
    inConflict: readonly Update[],
  ) {
    const others = inConflict.filter((update) => !heads.some((head) => hasSeen(head, update)));
    const devices = new Set(
      others.map(({ device }) => device).filter((id) => heads.every(({ device }) => device !== id)),
    );
    this.all = [
      ...heads.map((head) => ({ device: head.device, head })),
      ...Array.from(devices, (device) => ({ device })),
    ];
  }

  /** Whether there is anything to merge: several sides, and not all of them have deleted the repository. */
  get areInConflict(): boolean {
    return this.all.length > 1 && !this.heads.every(isDeletion);
  }

  /** Whether a deletion comes from a side that has deleted the whole repository. */
  isOfWholeRepository(deletion: Update): boolean {
    return this.heads.some((head) => isDeletion(head) && !head.withdrawn && head.device === deletion.device);
  }

  /**
   * Whether a side that still has the repository did not know of a deletion. One that has never synced with the devices
   * that had the file does not count: it has sent all of its own files.
   */
  isUnaware(deletion: Update): boolean {
    const sharesPast = ({ vector }: Update): boolean =>
      vector.some(({ device }) => deletion.vector.some((count) => count.device === device));
    return this.all.some(
      (side) => !has(side, deletion) && (!side.head || (!isDeletion(side.head) && sharesPast(side.head))),
    );
  }

  /** Whether some sides have an update, and others lack it. */
  isDisputed(update: Update): boolean {
    const count = this.all.filter((side) => has(side, update)).length;
    return count > 0 && count < this.all.length;
  }

  /** The one of `siblings` that was there together with `update`. */
  beside(update: Update, siblings: readonly Update[]): Update | undefined {
    const sides = this.all.filter((side) => has(side, update));
    return (
      siblings.find(({ device }) => device === update.device) ??
      siblings.find((sibling) => sides.some((side) => has(side, sibling)))
    );
  }
}
