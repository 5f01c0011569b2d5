import type { Progress } from '../async/progress.js';
import { messageOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { NO_BYTES } from '../store/schema.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { SerialQueue } from '../async/serial-queue.js';
import { textOf } from '../volume/paths.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { Catalog, describeDevice, type DeviceInfo, deviceName } from './catalog.js';
import { type CollectOptions, type CollectReport } from './collection.js';
import { BLANK_ENTRY, type Entry, RemoteDamage } from './format/records.js';
import { Remote, type Traffic } from './format/remote.js';
import { checkRemote } from './health/check.js';
import { Drops } from './health/drops.js';
import { Foundations } from './health/foundations.js';
import { configForPush, identify, makeMissingCopies, mendCopies, requireConfig } from './health/identity.js';
import { makeRoom, tryCollection } from './health/make-room.js';
import { resendLostUpdates } from './health/resend.js';
import { RemoteFull } from './objects/remote-full.js';
import { guarded, join } from './sole-writer.js';
import { forgetSettledConflicts, noteConflict } from './state/conflicts.js';
import { forgetFormerRemote, RemoteState } from './state/remote-state.js';
import { renewAfterRepair, supersedeConflicts } from './state/renewal.js';
import { LostIdentity, Replica } from './state/replica.js';
import { openObjects } from './objects/address.js';
import type { Address, Objects } from './objects/objects.js';
import { incomingPaths, Pull, type PullReport } from './sync/pull.js';
import { push, type PushReport } from './sync/push.js';
import { changePassphrase } from './passphrase.js';
import { planUpgrade, raiseFormat, upgrade, type UpgradeReport } from './upgrade.js';
import { type RemoteCheck, verify } from './verification.js';
import { reliesOn } from './lazy/claims.js';
import { checkMayRetire, leave } from './lazy/leaving.js';

/**
 * A push also collects once the log has `MOST_ENTRIES` entries, or every `COLLECT_MS` if versions have been dropped.
 */
const MOST_ENTRIES = 5000;
const COLLECT_MS = 24 * 60 * 60 * 1000;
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

export interface PushOptions {
  readonly progress?: Progress;
  /** Nobody asked for this push, so it tries to free a full remote only once a day, or after a purge. */
  readonly isRoutine?: boolean;
  readonly skipsCollection?: boolean;
}

/**
 * The entry point for all work on a volume's remotes: push, pull, collect, check and repair. Each remote has a serial
 * queue for its work, and nothing outside that queue ever waits for it.
 */
export class Remotes {
  /**
   * A hook that may put contents on a remote more cheaply than an upload, such as by replay. It returns how many it put
   * there.
   */
  beforePush: ((replica: Replica) => Promise<number>) | undefined;
  private readonly queues = new Map<string, SerialQueue>();
  private readonly open = new Set<Remote>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly volume: VolumeApi,
    private readonly connect: (address: Address) => Promise<Objects> = openObjects,
  ) {}

  get urls(): string[] {
    return (unlessDamaged(() => RemoteState.all(this.volume)) ?? []).map(({ url }) => url);
  }

  /** The remote that this volume syncs through. The others only keep its history. */
  get syncUrl(): string | undefined {
    return this.urls.find((url) => new RemoteState(this.volume, url).record.syncs);
  }

  /** Adds a remote. `key` is the result of `unlock` or `createRemote`. */
  add(address: Address, key: Buffer, maySync = true, takeOver = false): Promise<void> {
    return this.enqueue(address.url, async () => {
      const known = new RemoteState(this.volume, address.url);
      if (known.exists && !known.record.key.equals(key)) await leave(known, this.slicer());
      if (address.condition) {
        const objects = await this.connect(address);
        await join(this.volume, objects, { address, key, maySync, takeOver }).finally(() => objects.close());
      } else RemoteState.add(this.volume, address, key, maySync);
      return this.volume.store.sync();
    });
  }

  /** Forgets a remote, and changes nothing on it. Without `force`, it refuses to give up an evicted content's only copy. */
  async remove(url: string, force = false): Promise<void> {
    // Another remote can take over evicted contents only if it still has what was pushed to it.
    if (!force && this.urls.includes(url) && reliesOn(this.stateOf(url)))
      for (const other of this.urls.filter((other) => other !== url))
        await this.visit(other, (replica) => replica.remote.log.confirm(replica));
    return this.enqueue(url, async () => {
      await leave(this.stateOf(url), this.slicer(), force);
      this.stateOf(url).remove(true);
      return this.volume.store.sync();
    });
  }

  status(): RemoteStatus[] {
    return this.urls.map((url) => {
      const remoteState = this.stateOf(url);
      const { device, syncs, node, purges, pushedAt, pulledAt, failedAt, failure } = remoteState.record;
      let unpulled = 0;
      unlessDamaged(() => {
        for (const paths = incomingPaths(remoteState); unpulled < MOST_COUNTED && !paths.next().done;) unpulled++;
      });
      return {
        url,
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
    });
  }

  /** Sends what the remote lacks, open files included, and collects if that is due. */
  push(
    url: string,
    { progress, isRoutine, skipsCollection }: PushOptions = {},
  ): Promise<PushReport & Traffic & { replayed: number }> {
    return this.withReplica(url, async (replica) => {
      const { purges } = replica.remoteState.record;
      const report = await this.pushWith(replica, progress).catch(async (error: unknown) => {
        const { dropped, collectedAt } = replica.remoteState.record;
        const isTooSoon = isRoutine && purges === 0 && Math.abs(Date.now() - collectedAt) < COLLECT_MS;
        if (!(error instanceof RemoteFull) || skipsCollection || isTooSoon) throw error;
        const drops = await Drops.find(replica, purges > 0);
        if (!drops.hasAny && dropped + purges === 0) throw error;
        await collect(replica, { erase: purges > 0 }, 0, drops);
        return this.pushWith(replica, progress);
      });
      const { position, dropped, collectedAt } = replica.remoteState.record;
      const isDue =
        position.number - position.epoch > MOST_ENTRIES ||
        (dropped > 0 && Math.abs(Date.now() - collectedAt) > COLLECT_MS);
      if ((purges > 0 || isDue) && !skipsCollection) {
        await collect(replica, {}, purges).catch((cause: unknown) => {
          if (!(cause instanceof RemoteDamage)) throw cause;
          const advice = 'All was pushed, but nothing could be freed or erased. Run: yore check --remotes --repair';
          throw new RemoteDamage(`${cause.message.split('\n')[0]}\n${advice}`);
        });
      }
      return { ...report, ...replica.remote.traffic };
    });
  }

  /**
   * Applies the other devices' changes. If a path has changed on both sides it pushes first, so that the remote has
   * both contents before either is replaced.
   */
  pull(url: string, progress?: Progress): Promise<PullReport & Traffic> {
    return this.withReplica(url, async (replica) => {
      if (!replica.remoteState.record.syncs)
        throw new YoreError('EINVAL', `${url} is for backup only, so there is nothing to pull.`);
      const pull = new Pull(replica);
      try {
        const { waiting } = await pull.run(progress);
        if (waiting.some(({ obstacle }) => obstacle === 'unpushed')) {
          await this.pushWith(replica, progress);
          await pull.run(progress);
        }
      } finally {
        for (const path of pull.report.conflicts) noteConflict(this.volume, path);
      }
      if (pull.report.changes > 0) forgetSettledConflicts(this.volume);
      if (pull.report.changes > 0) await replica.remoteState.volume.store.sync();
      if (pull.report.damage) {
        const left = pull.report.waiting.filter(({ obstacle }) => obstacle === 'damaged');
        const more = left.length > 1 ? ` and ${left.length - 1} more` : '';
        const advice = 'All else was pulled. On a device that has it, run: yore check --remotes --repair';
        throw new RemoteDamage(`${textOf(left[0]?.path ?? '')}${more}: ${pull.report.damage}\n${advice}`);
      }
      replica.remoteState.amend({ pulledAt: Date.now() });
      return { ...pull.report, ...replica.remote.traffic };
    });
  }

  /** Records that a purge must reach every remote. The next push to each remote erases the purged contents there. */
  notePurge(): void {
    forgetFormerRemote(this.volume);
    forgetSettledConflicts(this.volume);
    for (const remoteState of this.urls.map((url) => this.stateOf(url))) {
      remoteState.amend({ purges: remoteState.record.purges + 1 });
      unlessDamaged(() => supersedeConflicts(remoteState));
    }
  }

  /**
   * Pushes, and then frees what no device needs. The report lists the other devices. If the push does not fit, it
   * collects first. `isStillFull` says that the push did not fit afterwards either.
   */
  collect(url: string, retire?: string, force = false): Promise<CollectReport & { isStillFull?: true }> {
    return this.withReplica(url, async (replica) => {
      if (retire !== undefined && !force) await checkMayRetire(replica, retire);
      const { purges } = replica.remoteState.record;
      const options = { retire, erase: retire !== undefined };
      const fits = (): Promise<boolean> =>
        this.pushWith(replica).then(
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
    });
  }

  devices(url: string): Promise<DeviceInfo[]> {
    return this.withConnection(url, async (remote) =>
      Array.from((await Catalog.readImages(remote)).images.values(), describeDevice),
    );
  }

  check(url: string, progress?: Progress): Promise<RemoteCheck> {
    return this.withConnection(url, (remote, remoteState) => checkRemote(remote, remoteState, progress));
  }

  /** Removes the damaged blobs from the remote, and sends again what it has lost and this store still has. */
  repair(url: string, progress?: Progress): Promise<RemoteCheck> {
    const resend = async (replica: Replica): Promise<RemoteCheck> => {
      const { remoteState, remote } = replica;
      const localRecords = (): Entry => ({
        ...BLANK_ENTRY,
        blobs: Array.from(remoteState.index().entries(), ([, blob]) => blob),
        updates: [
          ...[...remoteState.syncedPaths()].flatMap(([, { siblings }]) => siblings),
          ...Array.from(remoteState.inbox.entries(), ([, update]) => update),
        ],
      });
      await mendCopies(remote, await requireConfig(remote, url));
      const { damage, discard } = await verify(remote, progress);
      if (damage.length > 0) {
        await collect(replica, { discard, localRecords });
        remoteState.subscription.add({ kind: 'everything' });
      }
      await this.pushWith(replica, progress);
      return checkRemote(remote, remoteState, progress);
    };
    return this.withReplica(url, resend, () => undefined);
  }

  /** Seals the remote's key, which the store has, under a new passphrase. This also replaces a config that is lost. */
  changePassphrase(url: string, passphrase: string, cost?: number): Promise<void> {
    return this.withConnection(url, async (remote, { record }) => {
      await changePassphrase(remote, url, record.key, passphrase, cost);
    });
  }

  /** Moves the remote to the newest format. With `dryRun`, it only names the devices that this would shut out. */
  upgrade(url: string, { dryRun = false } = {}): Promise<UpgradeReport> {
    return this.withReplica(url, async (replica) => {
      const config = await requireConfig(replica.remote, url);
      await replica.remote.log.confirm(replica);
      const report = await planUpgrade(replica, config);
      if (!dryRun) await upgrade(replica, config);
      return report;
    });
  }

  /** Runs `work` in the remote's queue, with a `Replica` that has read the log to its end. */
  visit<T>(url: string, work: (replica: Replica) => Promise<T>): Promise<T> {
    return this.withReplica(url, work);
  }

  /** Cancels the work under way. Call it before closing the volume. */
  async stop(): Promise<void> {
    this.stopping.abort(new YoreError('EINTR', 'The volume was unmounted meanwhile. Run this again to go on.'));
    await Promise.all(Array.from(this.open, (remote) => remote.close()));
    await Promise.all(Array.from(this.queues.values(), ({ ended }) => ended));
  }

  private async pushWith(replica: Replica, progress?: Progress): Promise<PushReport & { replayed: number }> {
    if (this.volume.config.policy === 'none')
      throw new YoreError(
        'EINVAL',
        "Only history is pushed, and the policy 'none' keeps none.\nRun: yore config policy close",
      );
    const { remote, remoteState } = replica;
    const noteFailure = (failure: string): void =>
      remoteState.amend({ pushFailed: true, failure, failedAt: Date.now() });
    try {
      const config = await configForPush(remote, remoteState.url, this.volume.store.log);
      await remote.log.confirm(replica);
      // The log is behind the config only if the entry that upgraded it was lost.
      await raiseFormat(replica, config.format);
      await makeMissingCopies(replica);
      const replayed = (await this.beforePush?.(replica)) ?? 0;
      const foundations = new Foundations(replica);
      replica.onEntry = (entry): void => foundations.note(entry);
      await resendLostUpdates(replica);
      const report = await push(replica, progress);
      if (remoteState.record.resends) remoteState.amend({ resends: false });
      await foundations.confirm();
      if (report.damaged > 0)
        noteFailure('Some versions could not be read here, and did not go. Run: yore check --repair');
      else if (remoteState.record.pushFailed) remoteState.amend({ pushFailed: false });
      return { ...report, replayed };
    } catch (error) {
      if (!this.stopping.signal.aborted) noteFailure(messageOf(error));
      throw error;
    } finally {
      replica.onEntry = undefined;
    }
  }

  private slicer(): TimeSlicer {
    return new TimeSlicer(this.volume.store, this.stopping.signal);
  }

  private stateOf(url: string): RemoteState {
    const remoteState = new RemoteState(this.volume, url);
    if (!remoteState.exists)
      throw new YoreError('ENOENT', `${url} is not one of this volume's remotes. Run 'yore remote list' to see them.`);
    return remoteState;
  }

  private enqueue<T>(url: string, work: () => Promise<T>): Promise<T> {
    if (!this.queues.has(url)) this.queues.set(url, new SerialQueue());
    return this.queues.get(url)!.run(() => {
      this.stopping.signal.throwIfAborted();
      return work();
    });
  }

  private withConnection<T>(url: string, work: (remote: Remote, remoteState: RemoteState) => Promise<T>): Promise<T> {
    return this.enqueue(url, async () => {
      const remoteState = this.stateOf(url);
      const remote = new Remote(guarded(await this.connect(remoteState.address), remoteState), remoteState.record.key);
      remote.indexParent = this.volume.store.folder;
      this.open.add(remote);
      try {
        this.stopping.signal.throwIfAborted();
        return await work(remote, remoteState);
      } catch (error) {
        this.stopping.signal.throwIfAborted();
        throw error;
      } finally {
        this.open.delete(remote);
        await remote.close();
      }
    });
  }

  /** Runs `work` with a `Replica` that has read the log to its end, and records any failure for `status`. */
  private withReplica<T>(url: string, work: (replica: Replica) => Promise<T>, onDamage?: () => void): Promise<T> {
    return this.withConnection(url, async (remote, remoteState) => {
      const slicer = this.slicer();
      const attempt = async (): Promise<T> => {
        const replica = new Replica(remoteState, remote, slicer, onDamage);
        await replica.follow();
        return work(replica);
      };
      try {
        // A reader that passes over damage would take another remote for a damaged one.
        if (onDamage) await requireConfig(remote, url);
        if (!remoteState.volume.changes.isSubscribed(remoteState.record.node))
          await renewAfterRepair(remoteState, slicer);
        if (onDamage && (await remote.log.hasLost(remoteState.record.position))) remoteState.renew();
        const result = await attempt().catch((error: unknown) => {
          if (!(error instanceof LostIdentity)) throw error;
          remoteState.volume.store.log(`${url}: ${error.message}`);
          // Of a store and its copy, the one that is behind gives up the permit.
          remoteState.amend({ permit: NO_BYTES });
          remoteState.renew();
          return attempt();
        });
        if (remoteState.record.failure && !remoteState.record.pushFailed) remoteState.amend({ failure: '' });
        return result;
      } catch (cause) {
        const error = await diagnosed(cause, remote, url);
        if (!this.stopping.signal.aborted) remoteState.amend({ failure: messageOf(error), failedAt: Date.now() });
        throw error;
      }
    });
  }
}

/** What looks like damage may be an empty place, or another remote. */
async function diagnosed(error: unknown, remote: Remote, url: string): Promise<unknown> {
  if (!(error instanceof RemoteDamage)) return error;
  return identify(remote, url).then(
    () => error,
    (better: unknown) => better,
  );
}

/**
 * Runs a collection and records it. `purges` is the number of purges that the preceding push has sent to the remote.
 * If that push did not fit, `drops` stands for it.
 */
async function collect(replica: Replica, given: CollectOptions, purges = 0, drops?: Drops): Promise<CollectReport> {
  const { remoteState } = replica;
  const own = deviceName(remoteState.record.device);
  const options = { ...given, erase: given.erase || purges > 0, self: remoteState.record.device };
  const report = (!drops && (await tryCollection(replica, options))) || (await makeRoom(replica, options, drops));
  await replica.follow();
  remoteState.amend({ dropped: 0, collectedAt: Date.now(), purges: remoteState.record.purges - purges });
  return { ...report, devices: report.devices.filter(({ id }) => id !== own) };
}
