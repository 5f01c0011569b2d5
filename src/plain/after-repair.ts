/** After a repair, the store may lack a plain file because it was lost, and not because the user changed it. */
import { EMPTY } from '../archive/contents.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import { type DamagedContent, isInLostAndFound, type NameHistory, type TreeNode } from '../volume/api/types.js';
import { microsOf } from '../os/clock.js';
import type { Name } from '../volume/file-system.js';
import { isFile, S_IFMT } from '../volume/modes.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { namesIn } from '../volume/paths.js';
import { splitPath, type Status } from './folder.js';
import type { Baseline, Records } from './records.js';
import { digestOfOther } from './streams.js';

function historyOf({ historyRecords: { nameLookup } }: VolumeApi, path: Name): NameHistory | undefined {
  const [above, name] = splitPath(path);
  const folder = nameLookup.inside(namesIn(above));
  return folder && nameLookup.ofName(folder, name);
}

/** Whether a version of the path has this content. */
export function isInHistory(volume: VolumeApi, path: Name, content: number): boolean {
  const versions = historyOf(volume, path)?.versions;
  if (!versions) return false;
  for (const [, version] of volume.historyRecords.nameLookup.versions(versions))
    if (version.content === content) return true;
  return false;
}

/** Whether history shows that a path was once the symbolic link or special file that `baseline` describes. */
function wasOnce({ historyRecords: { nameLookup, nameLogs } }: VolumeApi, path: Name, baseline: Baseline): boolean {
  const [above, name] = splitPath(path);
  const folder = nameLookup.inside(namesIn(above));
  const states = folder ? [...nameLogs.changes(folder.node, name)] : [];
  return states.some(([, state]) => !state.gone && digestOfOther(state, state.target).equals(baseline.digest));
}

/** Whether history knows of a folder at this path, so that its absence is the user's doing. */
export function isKnownFolder(volume: VolumeApi, path: Name): boolean {
  return historyOf(volume, path)?.inside !== undefined;
}

/**
 * Whether the store still has the file that `baseline` describes where the user would look for it: in the tree, or in
 * the history of its path behind a change that the user made. Bytes that survive only in lost+found do not count.
 */
export function isAccountedFor(volume: VolumeApi, path: Name, baseline: Baseline): boolean {
  const { trees } = volume;
  const live = trees.find(path);
  // Contents are numbered as they are made, so a higher number is a later save.
  if (trees.isLoss(path) && !(live && live.content >= baseline.content)) return false;
  const inode = trees.findInode(baseline.ino);
  const isAlive = inode && inode.nlink > 0 && (inode.mode & S_IFMT) === (baseline.plain.mode & S_IFMT);
  if (
    isAlive &&
    inode.content === baseline.content &&
    (live?.ino === baseline.ino || !isInLostAndFound(trees.pathOf(baseline.ino)))
  )
    return true;
  return isFile(baseline.plain) ? isInHistory(volume, path, baseline.content) : wasOnce(volume, path, baseline);
}

/**
 * Marks the plain files that the store will lack once `damaged` is discarded: those with a damaged content, and those
 * that may be all that is left of a damaged file. If the store lacks any other, the user has removed it.
 */
export async function markLostCounterparts(
  volume: VolumeApi,
  records: Records,
  damaged: readonly DamagedContent[],
  slicer: TimeSlicer,
): Promise<void> {
  const contents = new Set(damaged.map(({ content }) => content));
  const files = damaged.filter(({ damage }) => damage.kind === 'file');
  const [inodes, paths] = [new Set(files.map(({ holder }) => holder)), new Set(files.map(({ damage }) => damage.path))];
  for (const [path, record] of records.below('')) {
    records.markLost(path, record, ({ plain, ino, content }) => {
      if (!isFile(plain)) return false;
      if (contents.has(content)) return true;
      if (!inodes.has(ino) && !paths.has(path)) return false;
      // A version that is empty, or is stored by operation, never stands in for a damaged file.
      return content === EMPTY || !isInHistory(volume, path, content) || volume.contents.isByOperation(content);
    });
    await slicer.pause();
  }
}

/** Whether a plain file, whose counterpart the store has lost, is later than `live`, which now has its path. */
export function isPlainLater(live: TreeNode, status: Status, recorded: Baseline | undefined): boolean {
  if (recorded && recorded.content !== EMPTY) return live.content < recorded.content;
  return microsOf(live.mtime) < microsOf(status.mtime);
}
