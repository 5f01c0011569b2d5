import { EMPTY } from '../archive/contents.js';
import type { Progress } from '../async/progress.js';
import { codeOf } from '../errors.js';
import { isUnreadable } from '../store/damage.js';
import type { LiveNode, TreeEdit, TreeNode, WantedNode } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { isAccountedFor } from './after-repair.js';
import { xattrsAt } from './attributes.js';
import type { Folder, FullStatus } from './folder.js';
import { type Baseline, hasLostCounterpart, type Origin, type Records } from './records.js';
import { PathList } from './report.js';
import { type Pause, readStored, targetOf } from './streams.js';

/** The program that history names for imported changes. */
const IMPORTER = 'yore import';

/** The counterpart of a plain folder in the live tree. */
export interface LiveFolder {
  /**
   * Undefined while the live tree lacks the folder. One that was deleted is made again only to hold an imported file.
   */
  ino: number | undefined;
  /** Where and how to make the folder. Present if the live tree lacked it at first. */
  readonly toCreate?: { readonly parent: LiveFolder; readonly name: Name; readonly node: WantedNode };
}

/** One name, both in the plain folder and in the live tree. */
export interface ImportEntry {
  readonly folder: Folder;
  readonly parent: LiveFolder;
  readonly name: Name;
  readonly path: Name;
}

/** What an import did, and what the user should hear of. */
export class ImportReport {
  changes = 0;
  readonly conflicts = new PathList('These changed both in the plain folder and in the store. Nothing is lost:');
  readonly failures = new PathList('These could not be taken in, and are left as they are in the plain folder:');
  readonly stripped = new PathList('Access control lists and the like are not kept, or enforced in the mount, for:');
  readonly suspects = new PathList(
    'These have other bytes but the same size and time, as after damage to the plain folder. What each held is a version:',
  );
  /** The paths whose plain files have become the store's current ones. */
  readonly imported: Name[] = [];
  /** Whether a name was passed over because the scan could not look at it. */
  hasSkipped = false;

  /** Whether the store now has every file of the plain folder. */
  get isComplete(): boolean {
    return this.failures.count === 0 && !this.hasSkipped;
  }
}

/** The state and the helpers that one import uses for files, folders and deletions alike. */
export class ImportContext {
  readonly report = new ImportReport();
  /** As it was when the import began. */
  readonly origin: Origin;
  /** `Records.predateRepair`, when the import began. */
  readonly isRepaired: boolean;
  private doneBytes = 0;

  constructor(
    readonly volume: VolumeApi,
    readonly records: Records,
    readonly pause: Pause,
    private readonly totalBytes: number,
    private readonly progress?: Progress,
  ) {
    this.origin = records.origin!;
    this.isRepaired = records.predateRepair;
  }

  /**
   * Changes the live tree and the records in one transaction. It claims no space, so that a deletion works on a full
   * disk. `FileImporter` claims the space for each file while reading it.
   */
  edit<T>(work: (tree: TreeEdit) => T, preserve: readonly number[] = []): T {
    return this.volume.editor.edit({ program: IMPORTER, continues: true, changes: 0, preserve }, work);
  }

  /**
   * Returns the inode of a live folder, first creating it and any missing folders above it. `record` runs in the
   * transaction that creates `folder` itself, if there is one. Call this outside any edit, so that no rollback can
   * leave a `LiveFolder` with an inode that does not exist.
   */
  ensureFolder(folder: LiveFolder, record?: (ino: number) => void): number {
    const missing: LiveFolder[] = [];
    for (let above = folder; above.ino === undefined; above = above.toCreate!.parent) missing.push(above);
    for (const next of missing.reverse()) {
      const { parent, name, node } = next.toCreate!;
      next.ino = this.edit((tree) => {
        const ino = tree.create({ folder: parent.ino!, name }, node);
        if (next === folder) record?.(ino);
        return ino;
      });
    }
    return folder.ino!;
  }

  liveAt({ parent, name }: Pick<ImportEntry, 'parent' | 'name'>): LiveNode | undefined {
    return parent.ino === undefined ? undefined : this.volume.trees.at({ folder: parent.ino, name });
  }

  advance(bytes: number): void {
    this.progress?.((this.doneBytes += bytes), this.totalBytes);
  }

  /**
   * A plain file as the store would hold it, with an empty content. Reports the attributes that the store cannot hold.
   */
  describe({ folder, name, path }: Omit<ImportEntry, 'parent'>, status: FullStatus): TreeNode {
    const { kept, foreign } = xattrsAt(folder, name);
    const isWorthReporting = foreign.some((xattr) => xattr.name.toString() !== 'security.selinux');
    if (isWorthReporting && !this.records.get(path)) this.report.stripped.add(path);
    const { mode, uid, gid, rdev, mtime } = status;
    return { mode, uid, gid, rdev, mtime, xattrs: kept, target: targetOf(folder, name, status), content: EMPTY };
  }

  /** Whether a baseline still shows that the store has the plain file. A repair may have lost the store's copy. */
  isTrusted(path: Name, baseline: Baseline | undefined): baseline is Baseline {
    if (!baseline || hasLostCounterpart(baseline)) return false;
    return !this.isRepaired || isFolder(baseline.plain) || isAccountedFor(this.volume, path, baseline);
  }

  /** The digest of a live file. For an unreadable one, it is that of `baseline` if that describes the same content. */
  async digestOf(live: TreeNode, baseline?: Baseline): Promise<Buffer | undefined> {
    try {
      return await readStored(this.volume.contents, live, this.pause);
    } catch (error) {
      if (!isUnreadable(error) && codeOf(error) !== 'BAD_DELTA') throw error;
      return baseline?.content === live.content ? baseline.digest : undefined;
    }
  }
}
