import type { TreeEvent } from './file-system.js';

/**
 * The events that a watcher could hear, which are those whose inode or folder `mayBeWatched`. The removals of the
 * folders above such a removal are kept too, since they are the only record of where it was.
 */
export function audible(events: readonly TreeEvent[], mayBeWatched: (ino: number) => boolean): TreeEvent[] {
  const emptied = new Set<number>();
  return events.filter(({ kind, folder, ino }) => {
    const isKept = mayBeWatched(folder) || mayBeWatched(ino) || (kind === 'removed' && emptied.has(ino));
    if (isKept && kind === 'removed') emptied.add(folder);
    return isKept;
  });
}
