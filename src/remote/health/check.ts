/** All that `check --remotes` asks of a remote: that it is ours, has lost nothing, and can be read. */
import { damageIn } from '../../archive/verifier.js';
import type { Progress } from '../../async/progress.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Remote } from '../format/remote.js';
import { missingFrom } from '../lazy/missing.js';
import type { RemoteState, RemoteStateRecord } from '../state/remote-state.js';
import { type RemoteCheck, verify } from '../verification.js';
import { checkCopies, requireConfig } from './identity.js';
import { readLog } from './read-log.js';

const ROLLED_BACK = 'It has lost entries that this device had seen, as if an older copy had been put in its place.';

/** Whether a collection that this device has not read yet found another push than its last one. */
async function isMissingFromSnapshot(remote: Remote, record: RemoteStateRecord): Promise<boolean> {
  let isMissing = false;
  await damageIn(() =>
    readLog(remote, ({ snapshot, epoch }) => {
      const own = epoch > record.position.number && snapshot?.devices.find(({ id }) => id === record.device);
      if (own) isMissing = !own.intent.equals(record.confirmed) && !own.intent.equals(record.intent);
    }),
  );
  return isMissing;
}

export async function checkRemote(
  remote: Remote,
  remoteState: RemoteState,
  slicer: TimeSlicer,
  progress?: Progress,
): Promise<RemoteCheck> {
  const { url, record } = remoteState;
  const problems = await checkCopies(remote, await requireConfig(remote, url));
  if ((await remote.log.hasLost(record.position)) || (await isMissingFromSnapshot(remote, record)))
    problems.push(ROLLED_BACK);
  const { versions, damage, missing } = await verify(remote, progress, (has) => missingFrom(remoteState, has, slicer));
  return {
    versions,
    damage: [...problems.map((problem) => ({ path: '', problem })), ...damage],
    ...(missing && { missing }),
  };
}
