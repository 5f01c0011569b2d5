import type { Progress } from '../../async/progress.js';
import { messageOf, YoreError } from '../../errors.js';
import { Foundations } from '../health/foundations.js';
import { configForPush, makeMissingCopies } from '../health/identity.js';
import { resendLostUpdates } from '../health/resend.js';
import { MISSING_ADVICE } from '../lazy/missing-advice.js';
import { hasMissing } from '../lazy/missing.js';
import type { Replica } from '../state/replica.js';
import { push, type PushReport } from '../sync/push.js';
import { raiseFormat } from '../upgrade.js';

/** Puts contents on a remote more cheaply than an upload, such as by replay. Returns how many it put there. */
export type BeforePush = (replica: Replica) => Promise<number>;
export type CheckedPushReport = PushReport & {
  replayed: number;
  /** Set if some of the contents that did not go were evicted, and are on no remote. */
  hasMissing?: true;
};
/** Runs `checkedPush`, for an operation that has a push among its steps. */
export type PushStep = () => Promise<CheckedPushReport>;

interface CheckedPushOptions {
  /** Once this is aborted, a failure is not recorded. */
  readonly signal: AbortSignal;
  readonly beforePush?: BeforePush;
  readonly progress?: Progress;
}

/** Pushes, with the checks that the remote can restore the result, and records any failure for `status`. */
export async function checkedPush(
  replica: Replica,
  { signal, beforePush, progress }: CheckedPushOptions,
): Promise<CheckedPushReport> {
  const { remote, remoteState } = replica;
  const { volume } = remoteState;
  if (volume.config.policy === 'none')
    throw new YoreError(
      'EINVAL',
      "Only history is pushed, and the policy 'none' keeps none.\nRun: yore config policy close",
    );
  const noteFailure = (failure: string): void => remoteState.amend({ pushFailed: true, failure, failedAt: Date.now() });
  try {
    const config = await configForPush(remote, remoteState.url, volume.store.log);
    await remote.log.confirm(replica);
    // The log is behind the config only if the entry that upgraded it was lost.
    await raiseFormat(replica, config.format);
    await makeMissingCopies(replica);
    const replayed = (await beforePush?.(replica)) ?? 0;
    const foundations = new Foundations(replica);
    replica.onEntry = (entry): void => foundations.note(entry);
    await resendLostUpdates(replica);
    const report = await push(replica, progress);
    if (remoteState.record.resends) remoteState.amend({ resends: false });
    await foundations.confirm();
    if (report.damaged > 0 && (await hasMissing(volume, replica.slicer))) {
      noteFailure(["Some evicted versions are on no remote. 'yore check' lists them.", ...MISSING_ADVICE].join('\n'));
      return { ...report, replayed, hasMissing: true };
    }
    if (report.damaged > 0)
      noteFailure('Some versions could not be read here, and did not go. Run: yore check --repair');
    else if (remoteState.record.pushFailed) remoteState.amend({ pushFailed: false });
    return { ...report, replayed };
  } catch (error) {
    if (!signal.aborted) noteFailure(messageOf(error));
    throw error;
  } finally {
    replica.onEntry = undefined;
  }
}
