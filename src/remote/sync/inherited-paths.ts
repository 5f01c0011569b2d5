/** Marks the paths of a clone as synced where the image that it loaded already shows their latest updates. */
import type { Timestamp } from '../../os/clock.js';
import { NO_BYTES } from '../../store/schema.js';
import type { LoadedNode } from '../../volume/api/types.js';
import { isFile, sameOwnership } from '../../volume/modes.js';
import { sameXattrs } from '../../volume/xattrs.js';
import { EMPTY } from '../../archive/contents.js';
import { keyOf, type Shape } from '../format/records.js';
import { contentOf, isDeletion } from '../format/siblings.js';
import type { NewReplica } from '../state/new-replica.js';
import { markOf, observe, portableShape } from './observe.js';
import { incomingPaths } from './pull.js';

function sameShape(a: Shape, b: Shape): boolean {
  return sameOwnership(a, b) && a.rdev === b.rdev && a.target.equals(b.target) && sameXattrs(a.xattrs, b.xattrs);
}

/**
 * Settles a node's path if the node is what its inherited update says. Returns the file's mtime in that case, which an
 * update has exactly, and a version only to within a second.
 */
export function settleNode(replica: NewReplica, { path, state, number, content }: LoadedNode): Timestamp | undefined {
  const update = replica.inheritedUpdate(path);
  const shape = portableShape(state);
  if (!update || update.withdrawn || update.linkedTo.length > 0 || !sameShape(update, shape)) return undefined;
  if (!isFile(state)) return void replica.settle(path, update, markOf(shape));
  const { mtime } = update.saves.at(-1)!;
  const id = content === EMPTY ? NO_BYTES : replica.remoteState.idOf(content);
  if (!mtime || !id?.equals(contentOf(update))) return undefined;
  replica.settle(path, update, markOf(shape, state.archive, number, mtime));
  return mtime;
}

/** Once the live tree is built: settles the deletions that it shows, and prepares all other paths for a pull. */
export async function settleRest(replica: NewReplica): Promise<void> {
  const { remoteState, slicer } = replica;
  await replica.receiveUnsettled((update) => {
    const path = keyOf(update.path);
    if (!isDeletion(update) || remoteState.volume.trees.find(path)) return false;
    replica.settle(path, update, undefined);
    return true;
  });
  // The image's device had pushed all that it held, so nothing here is a change of our own.
  for (const path of incomingPaths(remoteState)) {
    const { siblings } = remoteState.synced(path);
    remoteState.setSynced(path, { siblings, mark: observe(remoteState.volume, path)?.mark });
    await slicer.pause();
  }
}
