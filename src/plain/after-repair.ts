/** After a repair, the store may lack a plain file because it was lost, and not because the user changed it. */
import { EMPTY } from '../archive/contents.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import type { DamagedContent } from '../volume/api/types.js';
import { isInLostAndFound } from '../volume/api/types.js';
import { isLoss } from '../volume/check/repair-marks.js';
import { microsOf } from '../os/clock.js';
import type { Name } from '../volume/file-system.js';
import { isFile, S_IFMT } from '../volume/modes.js';
import type { Parts } from '../volume/parts.js';
import type { NameHistory } from '../volume/api/types.js';
import { namesIn } from '../volume/paths.js';
import type { TreeNode } from '../volume/api/types.js';
import { splitPath, type Status } from './folder.js';
import type { Pair, Records } from './records.js';
import { digestOfOther } from './streams.js';

function historyOf({ nameLookup }: Parts, path: Name): NameHistory | undefined {
  const [above, name] = splitPath(path);
  const folder = nameLookup.inside(namesIn(above));
  return folder && nameLookup.ofName(folder, name);
}

export function isInHistory(parts: Parts, path: Name, content: number): boolean {
  const versions = historyOf(parts, path)?.versions;
  if (!versions) return false;
  for (const [, version] of parts.nameLookup.versions(versions)) if (version.content === content) return true;
  return false;
}

/** Whether history shows that a path was once the symbolic link or special file that `pair` describes. */
function wasOnce({ nameLookup, nameLogs }: Parts, path: Name, pair: Pair): boolean {
  const [above, name] = splitPath(path);
  const folder = nameLookup.inside(namesIn(above));
  const states = folder ? [...nameLogs.changes(folder.node, name)] : [];
  return states.some(([, state]) => !state.gone && digestOfOther(state, state.target).equals(pair.digest));
}

/** Whether history knows of a folder at this path, so that its absence is the user's doing. */
export function isKnownFolder(parts: Parts, path: Name): boolean {
  return historyOf(parts, path)?.inside !== undefined;
}

/**
 * Whether the store still has the file that `pair` describes where the user would look for it: in the tree, or in the
 * history of its path behind a change that the user made. Bytes that survive only in lost+found do not count.
 */
export function isAccountedFor(parts: Parts, path: Name, pair: Pair): boolean {
  const { inodes, trees } = parts;
  const live = trees.find(path);
  // Contents are numbered as they are made, so a higher number is a later save.
  if (isLoss(parts, path) && !(live && live.content >= pair.content)) return false;
  const inode = inodes.find(pair.ino);
  const isAlive = inode && inode.nlink > 0 && (inode.mode & S_IFMT) === (pair.plain.mode & S_IFMT);
  if (
    isAlive &&
    inode.content === pair.content &&
    (live?.ino === pair.ino || !isInLostAndFound(inodes.pathOf(pair.ino)))
  )
    return true;
  return isFile(pair.plain) ? isInHistory(parts, path, pair.content) : wasOnce(parts, path, pair);
}

/**
 * Marks the plain files that the store will lack once `damaged` is discarded: those with a damaged content, and those
 * that may be all that is left of a damaged file. Any other that it lacks, the user has given up.
 */
export async function markOrphans(
  parts: Parts,
  records: Records,
  damaged: readonly DamagedContent[],
  slicer: TimeSlicer,
): Promise<void> {
  const contents = new Set(damaged.map(({ content }) => content));
  const files = damaged.filter(({ damage }) => damage.kind === 'file');
  const [inodes, paths] = [new Set(files.map(({ holder }) => holder)), new Set(files.map(({ damage }) => damage.path))];
  for (const [path, record] of records.below('')) {
    records.orphan(path, record, ({ plain, ino, content }) => {
      if (!isFile(plain)) return false;
      if (contents.has(content)) return true;
      if (!inodes.has(ino) && !paths.has(path)) return false;
      // A version that is empty, or rests on a replay, never stands in for a damaged file.
      return content === EMPTY || !isInHistory(parts, path, content) || parts.archives.contents.isByOperation(content);
    });
    await slicer.pause();
  }
}

/** Of a plain file that the store has lost and the other file that it has at that path: whether the plain one is later. */
export function isPlainLater(live: TreeNode, status: Status, recorded: Pair | undefined): boolean {
  if (recorded && recorded.content !== EMPTY) return live.content < recorded.content;
  return microsOf(live.mtime) < microsOf(status.mtime);
}
