/** Decides when to collect, and how a collection and the push before it work together on a full remote. */
import { deviceName } from '../catalog.js';
import type { CollectOptions, CollectReport } from '../collection.js';
import { RemoteDamage } from '../format/records.js';
import { Drops } from '../health/drops.js';
import { makeRoom, tryCollection } from '../health/make-room.js';
import { checkMayRetire } from '../lazy/leaving.js';
import { RemoteFull } from '../objects/remote-full.js';
import type { Replica } from '../state/replica.js';
import type { CheckedPushReport, PushStep } from './checked-push.js';

/**
 * A push also collects once the log has `MOST_ENTRIES` entries, or every `COLLECT_MS` if versions have been dropped.
 */
const MOST_ENTRIES = 5000;
const COLLECT_MS = 24 * 60 * 60 * 1000;

export interface CollectionRules {
  /** Nobody asked for this push, so it tries to free a full remote only once a day, or after a purge. */
  readonly isRoutine?: boolean;
  readonly skipsCollection?: boolean;
}

/** Pushes, and collects if that is due or the push does not fit. */
export async function pushAndCollectIfDue(
  replica: Replica,
  push: PushStep,
  { isRoutine, skipsCollection }: CollectionRules,
): Promise<CheckedPushReport> {
  const { purges } = replica.remoteState.record;
  const report = await push().catch(async (error: unknown) => {
    const { dropped, collectedAt } = replica.remoteState.record;
    const isTooSoon = isRoutine && purges === 0 && Math.abs(Date.now() - collectedAt) < COLLECT_MS;
    if (!(error instanceof RemoteFull) || skipsCollection || isTooSoon) throw error;
    const drops = await Drops.find(replica, purges > 0);
    if (!drops.hasAny && dropped + purges === 0) throw error;
    await collect(replica, { erase: purges > 0 }, 0, drops);
    return push();
  });
  const { position, dropped, collectedAt } = replica.remoteState.record;
  const isDue =
    position.number - position.epoch > MOST_ENTRIES || (dropped > 0 && Math.abs(Date.now() - collectedAt) > COLLECT_MS);
  if ((purges > 0 || isDue) && !skipsCollection) {
    await collect(replica, {}, purges).catch((cause: unknown) => {
      if (!(cause instanceof RemoteDamage)) throw cause;
      const advice = 'All was pushed, but nothing could be freed or erased. Run: yore check --remotes --repair';
      throw new RemoteDamage(`${cause.message.split('\n')[0]}\n${advice}`);
    });
  }
  return report;
}

/** Pushes and collects. If the push does not fit, it collects first. */
export async function pushAndCollect(
  replica: Replica,
  push: PushStep,
  retire: string | undefined,
  force: boolean,
): Promise<CollectReport & { isStillFull?: true }> {
  if (retire !== undefined && !force) await checkMayRetire(replica, retire);
  const { purges } = replica.remoteState.record;
  const options = { retire, erase: retire !== undefined };
  const fits = (): Promise<boolean> =>
    push().then(
      () => true,
      (error: unknown) => {
        if (error instanceof RemoteFull) return false;
        throw error;
      },
    );
  if (await fits()) return collect(replica, options, purges);
  // A purge is finished only by a collection after a push that fits.
  const erase = options.erase || purges > 0;
  const report = await collect(replica, { ...options, erase }, 0, await Drops.find(replica, purges > 0));
  if (!(await fits())) return { ...report, isStillFull: true };
  const last = purges > 0 ? await collect(replica, {}, purges) : undefined;
  return { ...report, freedBytes: report.freedBytes + (last?.freedBytes ?? 0) };
}

/**
 * Runs a collection and records it. `purges` is the number of purges that the preceding push has sent to the remote.
 * If that push did not fit, `drops` stands for it.
 */
export async function collect(
  replica: Replica,
  given: CollectOptions,
  purges = 0,
  drops?: Drops,
): Promise<CollectReport> {
  const { remoteState } = replica;
  const own = deviceName(remoteState.record.device);
  const options = { ...given, erase: given.erase || purges > 0, self: remoteState.record.device };
  const report = (!drops && (await tryCollection(replica, options))) || (await makeRoom(replica, options, drops));
  await replica.follow();
  remoteState.amend({ dropped: 0, collectedAt: Date.now(), purges: remoteState.record.purges - purges });
  return { ...report, devices: report.devices.filter(({ id }) => id !== own) };
}
