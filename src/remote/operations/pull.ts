import type { Progress } from '../../async/progress.js';
import { YoreError } from '../../errors.js';
import { textOf } from '../../volume/paths.js';
import { RemoteDamage } from '../format/records.js';
import { forgetSettledConflicts, noteConflict } from '../state/conflicts.js';
import type { Replica } from '../state/replica.js';
import { Pull, type PullReport } from '../sync/pull.js';
import type { PushStep } from './checked-push.js';

/** Pulls, with a push in between if a path has changed on both sides, and records the conflicts for `status`. */
export async function pullChanges(replica: Replica, push: PushStep, progress?: Progress): Promise<PullReport> {
  const { remoteState } = replica;
  const { volume, url } = remoteState;
  if (!remoteState.record.syncs)
    throw new YoreError('EINVAL', `${url} is for backup only, so there is nothing to pull.`);
  const pull = new Pull(replica);
  try {
    const { waiting } = await pull.run(progress);
    if (waiting.some(({ obstacle }) => obstacle === 'unpushed')) {
      await push();
      await pull.run(progress);
    }
  } finally {
    for (const path of pull.report.conflicts) noteConflict(volume, path);
  }
  if (pull.report.changes > 0) forgetSettledConflicts(volume);
  if (pull.report.changes > 0) await volume.store.sync();
  if (pull.report.damage) {
    const left = pull.report.waiting.filter(({ obstacle }) => obstacle === 'damaged');
    const more = left.length > 1 ? ` and ${left.length - 1} more` : '';
    const advice = 'All else was pulled. On a device that has it, run: yore check --remotes --repair';
    throw new RemoteDamage(`${textOf(left[0]?.path ?? '')}${more}: ${pull.report.damage}\n${advice}`);
  }
  remoteState.amend({ pulledAt: Date.now() });
  return pull.report;
}
