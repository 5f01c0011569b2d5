import { YoreError } from '../errors.js';
import type { TreeNode } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Name } from '../volume/file-system.js';
import { isFolder, PERMISSIONS } from '../volume/modes.js';
import { xattrsAt } from './attributes.js';
import { type Folder, sameTime, splitPath } from './folder.js';
import { type Baseline, plainFields, type Records, storedFields, withUnwrittenAttributes } from './records.js';
import { changedMeanwhile, type Pause } from './streams.js';

export const OWNER_ALL = 0o700;

/** The baseline for a plain file, as it is now, that has just been made to match `node`. */
export function baselineOf(folder: Folder, name: Name, node: TreeNode, digest: Buffer): Baseline {
  const status = name === '.' ? folder.own() : folder.status(name);
  if (!status) throw changedMeanwhile();
  return { ...plainFields(status, xattrsAt(folder, name).kept), ...storedFields(node), digest };
}

/** Whether the attributes and the mtime of `node` have been written back already. */
export function hasAttributesOf(baseline: Baseline, node: TreeNode): boolean {
  return baseline.attributes.equals(storedFields(node).attributes) && sameTime(baseline.mtime, node.mtime);
}

/** The state and the helpers that one write-back uses for both files and folders. */
export class WriteBackContext {
  /** How many paths have been written, moved or deleted. */
  changes = 0;
  /** The plain folders that `unlock` has prepared for changes. They must get their modes and mtimes again. */
  readonly unlocked = new Set<Name>();
  /** The new baselines of paths whose attributes have been set, but may not be on the disk yet. */
  readonly unsyncedBaselines = new Map<Name, Baseline>();

  constructor(
    readonly root: Folder,
    readonly volume: VolumeApi,
    readonly records: Records,
    readonly pause: Pause,
  ) {}

  /** Unlocks the plain folder that holds `path`, and runs `work` in it. */
  async inParent<T>(path: Name, work: (folder: Folder, name: Name) => T | Promise<T>): Promise<T> {
    const [above, name] = splitPath(path);
    await this.unlock(above);
    return this.root.within(above, (folder) => work(folder, name));
  }

  /** Lets the owner change a plain folder whose mode forbids that, until the end of the write-back. */
  async unlock(path: Name): Promise<void> {
    if (this.unlocked.has(path)) return;
    const baseline = this.records.get(path)?.baseline;
    if (!baseline || !isFolder(baseline.plain)) throw new YoreError('ENOTDIR');
    await this.root.within(path, async (folder) => {
      const { mode, uid } = folder.own();
      if ((mode & OWNER_ALL) === OWNER_ALL || uid !== process.geteuid?.()) return;
      // After a crash, the temporary mode must not be imported as a change.
      this.records.set(path, withUnwrittenAttributes(baseline));
      await this.volume.store.sync();
      folder.chmod('.', (mode & PERMISSIONS) | OWNER_ALL);
    });
    this.unlocked.add(path);
  }
}
