/** Evicted contents that were never local: those of a lazy clone, and those that a pull has no room for. */
import { EMPTY } from '../../archive/contents.js';
import { materialize } from '../../archive/materialize.js';
import { addEvicted } from '../../archive/storage-forms.js';
import { IGNORE_FILE, type LiveNode } from '../../volume/api/types.js';
import { ROOT_INODE } from '../../volume/file-system.js';
import { isFolder } from '../../volume/modes.js';
import { walkInSlices } from '../../volume/walk.js';
import { retryAfterCollection } from '../catalog.js';
import { isList } from '../format/blobs.js';
import { RemoteDamage } from '../format/records.js';
import type { Replica } from '../state/replica.js';
import { noteReliance } from './claims.js';
import { chunksIn, holesAmong, piecesOf } from './pieces.js';

/**
 * Returns a content with the bytes of the blob `id`, and downloads nothing. Call it in a transaction that pins the
 * result, and see that `noteReliance` counts it. Throws RemoteDamage if the remote's index lacks the blob.
 */
export function placeholderFor({ remoteState, reader }: Replica, id: Buffer): number {
  if (id.length === 0) return EMPTY;
  const present = remoteState.anyContentOf(id);
  if (present) return present;
  const blob = reader.get(id);
  const holes = isList(blob) ? holesAmong(chunksIn(reader, id)) : 0;
  const content = addEvicted(remoteState.volume.contents, blob.size, id, holes);
  remoteState.identify(content, id);
  return content;
}

/** Makes an evicted content local, from a remote that is being read anyway, where it is the blob `id`. */
export function materializeFrom(replica: Replica, content: number, id: Buffer): Promise<void> {
  const { remoteState, slicer, reader } = replica;
  return materialize(remoteState.volume.contents, content, slicer, piecesOf(reader, id));
}

/** Call it once a lazy clone has its names. It fetches the ignore files, since a save cannot wait for its rules. */
export async function finishLazyClone(replica: Replica): Promise<void> {
  const { remoteState, remote, slicer } = replica;
  const { volume } = remoteState;
  volume.evictions.setLazy(true);
  noteReliance(remoteState, 1);
  const folders = walkInSlices<LiveNode>(
    volume.trees.live(ROOT_INODE),
    { children: ({ node }) => volume.trees.children(node), filter: ({ node }) => isFolder(node) },
    slicer,
  );
  for await (const { node } of folders) {
    const content = volume.trees.child(node, IGNORE_FILE)?.content ?? EMPTY;
    const id = volume.contents.evictedId(content);
    if (!id) continue;
    await retryAfterCollection(remote, replica, () => materializeFrom(replica, content, id)).catch((error: unknown) => {
      // Rules that cannot be read ignore nothing, and `status` warns of them.
      if (!(error instanceof RemoteDamage)) throw error;
    });
  }
}
