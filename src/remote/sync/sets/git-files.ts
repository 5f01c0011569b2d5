/** Finds git's folders among the paths that are synced. */
import type { Name } from '../../../volume/file-system.js';
import { findGitFile, type GitFile } from '../../../volume/git-files.js';
import { pathKey, type RemoteState } from '../../state/remote-state.js';

/** Whether a path exists here, or has on any device. So a repository is also recognized as it comes and goes. */
function isKnown(remoteState: RemoteState, path: Name): boolean {
  return (
    remoteState.volume.trees.find(path) !== undefined ||
    remoteState.synced(path).siblings.length > 0 ||
    !remoteState.inbox.within(`${pathKey(path)}\0`).next().done
  );
}

/** The place of a path in the innermost repository that holds it. A working tree's files are in none. */
export function gitFileAt(remoteState: RemoteState, path: Name): GitFile | undefined {
  return findGitFile(path, (sign) => isKnown(remoteState, sign));
}
