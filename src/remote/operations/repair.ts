import type { Progress } from '../../async/progress.js';
import { BLANK_ENTRY, type Entry } from '../format/records.js';
import { checkRemote } from '../health/check.js';
import { repairCopies, requireConfig } from '../health/identity.js';
import type { Replica } from '../state/replica.js';
import { type RemoteCheck, verify } from '../verification.js';
import type { PushStep } from './checked-push.js';
import { collect } from './collect.js';

/** Returns the damage that is left afterwards. `replica` must be one that passes over damage in the log. */
export async function repairRemote(replica: Replica, push: PushStep, progress?: Progress): Promise<RemoteCheck> {
  const { remoteState, remote } = replica;
  const localRecords = (): Entry => ({
    ...BLANK_ENTRY,
    blobs: Array.from(remoteState.index().entries(), ([, blob]) => blob),
    updates: [
      ...[...remoteState.syncedPaths()].flatMap(([, { siblings }]) => siblings),
      ...Array.from(remoteState.inbox.entries(), ([, update]) => update),
    ],
  });
  await repairCopies(remote, await requireConfig(remote, remoteState.url));
  const { damage, discard } = await verify(remote, progress);
  if (damage.length > 0) {
    await collect(replica, { discard, localRecords });
    remoteState.subscription.add({ kind: 'everything' });
  }
  await push();
  return checkRemote(remote, remoteState, replica.slicer, progress);
}
