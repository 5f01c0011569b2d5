/** The parts of an undo's plan, and how they are reported. */
import type { Name } from '../../file-system.js';
import { isFile, isFolder } from '../../modes.js';
import type { DirEntry } from '../../records/inodes.js';
import type { Lineage } from './lineages.js';
import type { Collision } from './revert.js';
import type { Place, Value } from './timeline.js';

/** Why something is left as it is. docs/undo.md explains each. */
export type UndoReason = Collision | 'dropped' | 'damaged' | 'busy' | 'ignored' | 'folder' | 'repository' | 'contents';

export interface UndoStep {
  /** `skip` is a change that could not be taken back. `keep` is no failure: it names what stays, as it should. */
  readonly action: 'create' | 'update' | 'merge' | 'attributes' | 'rename' | 'delete' | 'keep' | 'skip';
  /** After the undo. What is deleted has the path from before it. */
  readonly path: Name;
  readonly kind: 'file' | 'folder' | 'other';
  /** The path before a rename. */
  readonly from?: Name;
  readonly reason?: UndoReason;
  /** For a skipped file: the version from before the change, and the path whose history has it. */
  readonly version?: number;
  readonly versionOf?: Name;
}

export function kindOf(value: Pick<Value, 'mode'>): UndoStep['kind'] {
  return isFile(value) ? 'file' : isFolder(value) ? 'folder' : 'other';
}

/** What is to become of one file or folder. */
export class Item {
  /** What it is to hold. Undefined if it is not to exist. */
  wanted: Value | undefined;
  /** The name that it is to get, if that is a new one. */
  destination: Place | undefined;
  /** How it changes, apart from its name. `inode` means that the name needs a new one. */
  rewrite: 'attributes' | 'content' | 'inode' | undefined;
  /** The file that it is to be a hard link to. */
  linkTo: Item | undefined;
  reason: UndoReason | undefined;
  /** The version to name along with `reason`. */
  earlier: Value | undefined;
  isExcluded = false;

  constructor(
    readonly lineage: Lineage,
    public live: { readonly ino: number; readonly dirent: DirEntry; readonly value: Value } | undefined,
  ) {
    this.wanted = live?.value;
  }

  get isFolder(): boolean {
    return this.lineage.nameLog !== 0;
  }

  get isDeleted(): boolean {
    return this.live !== undefined && this.wanted === undefined;
  }

  /** Whether it gives up the name that it has now. */
  get isLeaving(): boolean {
    return this.live !== undefined && (this.wanted === undefined || this.destination !== undefined);
  }

  get isChanged(): boolean {
    return this.isDeleted || this.destination !== undefined || this.rewrite !== undefined;
  }

  /** Has it deleted, or stay deleted. */
  remove(): void {
    this.cancel();
    this.wanted = undefined;
  }

  /** Leaves it as it is. */
  cancel(reason?: UndoReason): void {
    this.wanted = this.live?.value;
    this.destination = this.rewrite = this.linkTo = undefined;
    this.reason = reason;
  }
}
