import type { DirEntry } from '../records/inodes.js';
import { isFile, isFolder } from '../modes.js';
import type { Parts } from '../parts.js';

/** Enters in history what was ignored when it last changed, and is not any more. Otherwise that waits for its next change. */
export function adopt({ store, inodes, recorder, saves, coalescedWrites }: Parts, dirent: DirEntry): void {
  const ino = inodes.at(dirent)?.ino;
  if (!ino || !inodes.get(ino).unrecorded || !recorder.isTracked(dirent, inodes.get(ino))) return;
  coalescedWrites.flush();
  store.transact(() => {
    if (isFile(inodes.get(ino))) saves.saveCommitted(ino);
    else if (isFolder(inodes.get(ino))) recorder.reach(ino, recorder.change());
    else recorder.arrived(dirent, ino, inodes.update(ino, { unrecorded: false }), recorder.change());
  });
}
