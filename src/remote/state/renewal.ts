/** Corrects a `RemoteState` after a repair or a purge has changed the history that it describes. */
import { unlessDamaged } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../../volume/file-system.js';
import type { Mark } from '../format/records.js';
import { observe, sameMark } from '../sync/observe.js';
import type { RemoteState } from './remote-state.js';

/** Whether a repair took a file back to a version that is no later than the one which was last synced. */
function isRevertedBehind(
  { volume }: RemoteState,
  path: Name,
  now: Mark | undefined,
  synced: Mark | undefined,
): boolean {
  if (!now || now.archive !== synced?.archive || !volume.trees.isLoss(path)) return false;
  const content = volume.historyRecords.archives.get(now.archive, now.number)?.content;
  for (const [number, version] of volume.historyRecords.archives.versions(now.archive))
    if (version.content === content) return number <= synced.number;
  return false;
}

/**
 * Makes the store a new device after a repair. The repair may have reverted or lost files, which must not be pushed as
 * the user's changes. So the sync state of each path that has changed since its last sync is forgotten: the path is
 * pulled again, or is concurrent with the remote's. A file reverted to no later than its synced version counts as
 * unchanged here, so it is never pushed and a pull replaces it.
 */
export async function renewAfterRepair(remoteState: RemoteState, slicer: TimeSlicer): Promise<void> {
  const paths = unlessDamaged(() => [...remoteState.syncedPaths()]);
  if (!paths || !unlessDamaged(() => remoteState.isReadable)) return remoteState.startOver();
  for (const [path, { mark }] of paths) {
    const seen = observe(remoteState.volume, path);
    if (seen && !sameMark(seen.mark, mark)) {
      const isBehind = isRevertedBehind(remoteState, path, seen.mark, mark);
      remoteState.setSynced(path, isBehind ? { siblings: [], mark: seen.mark } : undefined);
    }
    await slicer.pause();
  }
  remoteState.renew();
}

/**
 * Makes the next push send an update for each path in conflict. The losing content stays on the remote until its path
 * has a later update.
 */
export function supersedeConflicts(remoteState: RemoteState): void {
  for (const [path, { siblings, mark }] of remoteState.syncedPaths())
    if (siblings.length > 1 && mark) sendAgain(remoteState, path);
}

/** A mark that no state of a path has. */
export function staleMark(mark?: Mark): Mark {
  return { archive: mark?.archive ?? 0, number: mark?.number ?? 0, digest: Buffer.of(0) };
}

/** Makes the next push send an update for a path, as if it had changed. */
export function sendAgain(remoteState: RemoteState, path: Name): void {
  const { siblings, mark } = remoteState.synced(path);
  remoteState.setSynced(path, { siblings, mark: staleMark(mark) });
  remoteState.subscription.add({ kind: 'path', path });
}
