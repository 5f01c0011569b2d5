import type { Place } from '../records/inodes.js';
import { isFile, isFolder } from '../modes.js';
import type { Parts } from '../parts.js';

/** Enters in history what was ignored when it last changed, and is not any more. Otherwise that waits for its next change. */
export function adopt({ store, inodes, history, saves, bursts }: Parts, place: Place): void {
  const ino = inodes.at(place)?.ino;
  if (!ino || !inodes.get(ino).unkept || !history.isTracked(place, inodes.get(ino))) return;
  bursts.settle();
  store.transact(() => {
    if (isFile(inodes.get(ino))) saves.saveCommitted(ino);
    else if (isFolder(inodes.get(ino))) history.reach(ino, history.change());
    else history.arrived(place, ino, inodes.update(ino, { unkept: false }), history.change());
  });
}
