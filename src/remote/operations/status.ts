import { unlessDamaged } from '../../store/damage.js';
import { deviceName } from '../catalog.js';
import type { RemoteState } from '../state/remote-state.js';
import { incomingPaths } from '../sync/pull.js';

/** `status` counts at most this many incoming paths. */
const MOST_COUNTED = 10_000;

export interface RemoteStatus {
  readonly url: string;
  readonly device: string;
  /** Whether the remote is for sync too, and not only for backup. */
  readonly syncs: boolean;
  /** Changed records that wait to be pushed. Until the first push has begun, the whole history counts as one. */
  readonly unpushed: number;
  /** Paths whose changes are known here, and not yet applied. */
  readonly unpulled: number;
  /** Whether a purge has yet to reach the remote. */
  readonly unpurged: boolean;
  /** In milliseconds since 1970, like `pulledAt` and `failedAt`. */
  readonly pushedAt: number | null;
  readonly pulledAt: number | null;
  readonly failedAt: number | null;
  readonly error: string | null;
}

/** Reads only the store, and makes no request to the remote. */
export function statusOf(remoteState: RemoteState): RemoteStatus {
  const { device, syncs, node, purges, pushedAt, pulledAt, failedAt, failure } = remoteState.record;
  let unpulled = 0;
  unlessDamaged(() => {
    for (const paths = incomingPaths(remoteState); unpulled < MOST_COUNTED && !paths.next().done;) unpulled++;
  });
  return {
    url: remoteState.url,
    device: deviceName(device),
    syncs,
    unpushed: remoteState.volume.changes.isSubscribed(node) ? remoteState.subscription.size() : 1,
    unpulled,
    unpurged: purges > 0,
    pushedAt: pushedAt || null,
    pulledAt: pulledAt || null,
    failedAt: failure ? failedAt : null,
    error: failure || null,
  };
}
