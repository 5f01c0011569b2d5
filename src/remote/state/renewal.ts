/** What becomes of a link that can no longer speak for its device. */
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
 * A repair may have reverted or lost files, which must not pass for changes that the user made. So what is known of
 * each path that differs from when it was synced is forgotten: it is pulled again, or is concurrent with the remote's.
 * A file that went back behind the remote's counts as unchanged here, so it is never pushed and a pull replaces it.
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

/** A content that lost a conflict stays on the remote until a later update of its path, which this brings about. */
export function resolveConflicts(remoteState: RemoteState): void {
  for (const [path, { siblings, mark }] of remoteState.syncedPaths()) {
    if (siblings.length < 2 || !mark) continue;
    remoteState.setSynced(path, {
      siblings,
      mark: { archive: mark.archive, number: mark.number, digest: Buffer.of(0) },
    });
    remoteState.subscription.add({ kind: 'path', path });
  }
}
