/** Looks through the live files of a git repository. */
import type { Name } from '../../../volume/file-system.js';
import { isTransient, roleOf } from '../../../volume/git-files.js';
import { isFile, isFolder } from '../../../volume/modes.js';
import { joinPath } from '../../../volume/paths.js';
import { walk } from '../../../volume/walk.js';
import type { RemoteState } from '../../state/remote-state.js';
import { type Obstacle, PULLER } from '../incoming-path.js';
import { observe, sameMark } from '../observe.js';
import { isEdited } from './edits.js';
import { gitFileAt } from './git-files.js';

const LOOSE_OBJECTS = /^objects\/[0-9a-f]{2}$/;
/** The repositories of submodules are sets of their own, and the other two hold large files that git does not manage. */
const APART = /^(modules|lfs|annex)$/;

/** Why a repository cannot be changed now: git holds a lock in it, or it has edits that are not pushed. */
export function obstacleInRepository(remoteState: RemoteState, repository: Name): Obstacle | undefined {
  const { volume } = remoteState;
  const { trees } = volume;
  const top = trees.find(repository);
  if (!top) return remoteState.synced(joinPath(repository, 'HEAD')).mark && 'unpushed';
  let isUnpushed = false;
  const isEditedAt = (path: Name): boolean => {
    const seen = observe(volume, path);
    return seen !== undefined && isEdited(remoteState, path, seen);
  };
  // The first release sends locks too, and so must be able to take them back.
  const isFromElsewhere = (name: Name): boolean => {
    const path = joinPath(repository, name);
    const { mark } = remoteState.synced(path);
    return mark !== undefined && sameMark(mark, observe(volume, path)?.mark);
  };
  // Objects are many, and only the deletion of one matters. So this reads their names, and not their inodes.
  const children = ({ node, path }: { node: typeof top; path: Name }): [Name, typeof top][] => {
    const names = isFolder(node) ? trees.names(node.ino) : [];
    const [folder, present] = [joinPath(repository, path), new Set(names)];
    for (const name of isFolder(node) ? remoteState.syncedNames(folder) : []) isUnpushed ||= !present.has(name);
    return LOOSE_OBJECTS.test(path) ? [] : names.map((name) => [name, trees.child(node, name)!]);
  };
  const filter = ({ path }: { path: Name }): boolean => !APART.test(path);
  for (const { node, path: name } of walk(top, { children, filter })) {
    const role = roleOf(name);
    if (role === 'lock' && !isFromElsewhere(name)) return 'busy';
    if (name === '' || role === 'object' || isTransient(name)) continue;
    if (role !== 'other' && isFile(node) && trees.isBeingWritten(node.ino)) return 'busy';
    isUnpushed ||= isEditedAt(joinPath(repository, name));
  }
  return isUnpushed ? 'unpushed' : undefined;
}

/** For a clone: removes those of `paths` that are locks which git held on the other device when that pushed. */
export function removeGitLocks(remoteState: RemoteState, paths: readonly Name[]): void {
  const { trees, editor } = remoteState.volume;
  for (const path of paths) {
    // A lock that the first release has sent goes when that device deletes it.
    if (gitFileAt(remoteState, path)?.role !== 'lock' || remoteState.synced(path).mark) continue;
    editor.edit({ program: PULLER, continues: true }, (tree) => tree.remove(trees.direntOf(path)!));
  }
}
