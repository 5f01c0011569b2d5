import type { TreeNode } from '../../history/tree-reader.js';
import { isFile } from '../../modes.js';
import type { Parts } from '../../parts.js';
import { joinPath } from '../../paths.js';
import { walk } from '../../walk.js';
import type { FolderMoves } from './folder-moves.js';
import { type Change, type Place, repositoryInside, type RestorePlan } from './plan.js';

export interface RemovalContext {
  readonly parts: Parts;
  readonly plan: RestorePlan;
  readonly moves: FolderMoves;
  isExcluded(place: Place, node: TreeNode): boolean;
}

/**
 * Plans to delete a name, and returns whether it will be gone. What has no history was never in any moment, so it stays,
 * and the folders above it with it. So does what is excluded. A file that is `inTheWay` gets a version and goes all the
 * same. A folder that is `inTheWay` goes with all that it holds, or not at all.
 */
export function planRemoval(context: RemovalContext, top: Place, live: TreeNode, inTheWay: boolean): boolean {
  const { parts, plan, moves } = context;
  const doomed: { place: Place; node: TreeNode }[] = [];
  let holdsMover = false;
  const outcome = { stays: false, place: top };
  const visits = walk<TreeNode, typeof outcome>(live, {
    path: top.path,
    on: 'both',
    state: outcome,
    children: ({ node }) => parts.trees.children(node),
  });
  for (const visit of visits) {
    const { node, parent, name, path } = visit;
    if (visit.isLeaving) {
      if (visit.state.stays) (parent?.state ?? outcome).stays = true;
      else doomed.push({ place: visit.state.place, node });
      continue;
    }
    const above = visit.state.place;
    const place = parent
      ? {
          parent: { ino: parent.node.ino! },
          name,
          path,
          livePath: above.livePath === above.path ? path : joinPath(above.livePath, name),
          repository: repositoryInside(above),
        }
      : top;
    const isMover = moves.has(node.ino!);
    const isForced = inTheWay && !parent && isFile(node);
    const hasHistory = parts.recorder.isRecorded(
      { folder: place.parent.ino, name: place.name },
      parts.inodes.get(node.ino!),
    );
    visit.state = { place, stays: !isMover && (context.isExcluded(place, node) || (!isForced && !hasHistory)) };
    if (visit.state.stays || isMover) visit.skip();
    holdsMover ||= isMover;
  }
  // A folder that is renamed back has left by the end, and need not be put aside.
  const changes: Change[] = holdsMover && !inTheWay ? plan.lastChanges : plan.changes;
  for (const { place, node } of inTheWay && outcome.stays ? [] : doomed) {
    const dirent = { folder: place.parent.ino, name: place.name };
    if (moves.has(node.ino!)) {
      changes.push((tree) => moves.vacate(tree, dirent));
      continue;
    }
    if (isFile(node)) plan.touched.add(node.ino!);
    plan.note('delete', place, node);
    changes.push((tree) => tree.remove(dirent));
  }
  return !outcome.stays;
}
