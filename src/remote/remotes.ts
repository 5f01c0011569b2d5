import type { Progress } from '../async/progress.js';
import { SerialQueue } from '../async/serial-queue.js';
import { unlessDamaged } from '../store/damage.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { Catalog, describeDevice, type DeviceInfo } from './catalog.js';
import type { CollectReport } from './collection.js';
import type { Traffic } from './format/remote.js';
import { checkRemote } from './health/check.js';
import { requireConfig } from './health/identity.js';
import { reliesOn } from './lazy/claims.js';
import { leave } from './lazy/leaving.js';
import { openObjects } from './objects/address.js';
import type { Address, Objects } from './objects/objects.js';
import { type BeforePush, checkedPush, type CheckedPushReport, type PushStep } from './operations/checked-push.js';
import { type CollectionRules, pushAndCollect, pushAndCollectIfDue } from './operations/collect.js';
import { Connections } from './operations/connections.js';
import { pullChanges } from './operations/pull.js';
import { repairRemote } from './operations/repair.js';
import { type RemoteStatus, statusOf } from './operations/status.js';
import { changePassphrase } from './passphrase.js';
import { join } from './sole-writer.js';
import { forgetSettledConflicts } from './state/conflicts.js';
import { forgetFormerRemote, RemoteState } from './state/remote-state.js';
import { supersedeConflicts } from './state/renewal.js';
import type { Replica } from './state/replica.js';
import type { PullReport } from './sync/pull.js';
import { planUpgrade, upgrade, type UpgradeReport } from './upgrade.js';
import type { RemoteCheck } from './verification.js';

export interface PushOptions extends CollectionRules {
  readonly progress?: Progress;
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
  beforePush: BeforePush | undefined;
  private readonly connections: Connections;
  /** Two remotes that were removed at once could each leave an evicted content to the other. */
  private readonly removals = new SerialQueue();

  constructor(
    private readonly volume: VolumeApi,
    private readonly connect: (address: Address) => Promise<Objects> = openObjects,
  ) {
    this.connections = new Connections(volume, connect);
  }

  get urls(): string[] {
    return (unlessDamaged(() => RemoteState.all(this.volume)) ?? []).map(({ url }) => url);
  }

  /** The remote that this volume syncs through. The others only keep its history. */
  get syncUrl(): string | undefined {
    return this.urls.find((url) => new RemoteState(this.volume, url).record.syncs);
  }

  /** Adds a remote. `key` is the result of `unlock` or `createRemote`. */
  add(address: Address, key: Buffer, maySync = true, takeOver = false): Promise<void> {
    return this.connections.enqueue(address.url, async () => {
      const known = new RemoteState(this.volume, address.url);
      if (known.exists && !known.record.key.equals(key)) await leave(known, this.connections.slicer());
      if (address.condition) {
        const objects = await this.connect(address);
        await join(this.volume, objects, { address, key, maySync, takeOver }).finally(() => objects.close());
      } else RemoteState.add(this.volume, address, key, maySync);
      return this.volume.store.sync();
    });
  }

  /** Forgets a remote, and changes nothing on it. Without `force`, it refuses to give up an evicted content's only copy. */
  remove(url: string, force = false): Promise<void> {
    return this.removals.run(async () => {
      // Another remote can take over evicted contents only if it still has what was pushed to it.
      if (!force && this.urls.includes(url) && reliesOn(this.connections.stateOf(url)))
        for (const other of this.urls.filter((other) => other !== url))
          await this.visit(other, (replica) => replica.remote.log.confirm(replica));
      return this.connections.enqueue(url, async () => {
        await leave(this.connections.stateOf(url), this.connections.slicer(), force);
        this.connections.stateOf(url).remove(true);
        return this.volume.store.sync();
      });
    });
  }

  status(): RemoteStatus[] {
    return this.urls.map((url) => statusOf(this.connections.stateOf(url)));
  }

  /** Sends what the remote lacks, open files included, and collects if that is due. */
  push(url: string, options: PushOptions = {}): Promise<CheckedPushReport & Traffic> {
    return this.connections.withReplica(url, async (replica) => {
      const report = await pushAndCollectIfDue(replica, this.pushStep(replica, options.progress), options);
      return { ...report, ...replica.remote.traffic };
    });
  }

  /**
   * Applies the other devices' changes. If a path has changed on both sides it pushes first, so that the remote has
   * both contents before either is replaced.
   */
  pull(url: string, progress?: Progress): Promise<PullReport & Traffic> {
    return this.connections.withReplica(url, async (replica) => {
      const report = await pullChanges(replica, this.pushStep(replica, progress), progress);
      return { ...report, ...replica.remote.traffic };
    });
  }

  /** Records that a purge must reach every remote. The next push to each remote erases the purged contents there. */
  notePurge(): void {
    forgetFormerRemote(this.volume);
    forgetSettledConflicts(this.volume);
    for (const remoteState of this.urls.map((url) => this.connections.stateOf(url))) {
      remoteState.amend({ purges: remoteState.record.purges + 1 });
      unlessDamaged(() => supersedeConflicts(remoteState));
    }
  }

  /**
   * Pushes, and then frees what no device needs. The report lists the other devices. If the push does not fit, it
   * collects first. `isStillFull` says that the push did not fit afterwards either.
   */
  collect(url: string, retire?: string, force = false): Promise<CollectReport & { isStillFull?: true }> {
    return this.connections.withReplica(url, (replica) =>
      pushAndCollect(replica, this.pushStep(replica), retire, force),
    );
  }

  devices(url: string): Promise<DeviceInfo[]> {
    return this.connections.withConnection(url, async (remote) =>
      Array.from((await Catalog.readImages(remote)).images.values(), describeDevice),
    );
  }

  check(url: string, progress?: Progress): Promise<RemoteCheck> {
    return this.connections.withConnection(url, (remote, remoteState) =>
      checkRemote(remote, remoteState, this.connections.slicer(), progress),
    );
  }

  /** Removes the damaged blobs from the remote, and sends again what it has lost and this store still has. */
  repair(url: string, progress?: Progress): Promise<RemoteCheck> {
    const resend = (replica: Replica): Promise<RemoteCheck> =>
      repairRemote(replica, this.pushStep(replica, progress), progress);
    return this.connections.withReplica(url, resend, () => undefined);
  }

  /** Seals the remote's key, which the store has, under a new passphrase. This also replaces a config that is lost. */
  changePassphrase(url: string, passphrase: string, cost?: number): Promise<void> {
    return this.connections.withConnection(url, async (remote, { record }) => {
      await changePassphrase(remote, url, record.key, passphrase, cost);
    });
  }

  /** Moves the remote to the newest format. With `dryRun`, it only names the devices that this would shut out. */
  upgrade(url: string, { dryRun = false } = {}): Promise<UpgradeReport> {
    return this.connections.withReplica(url, async (replica) => {
      const config = await requireConfig(replica.remote, url);
      await replica.remote.log.confirm(replica);
      const report = await planUpgrade(replica, config);
      if (!dryRun) await upgrade(replica, config);
      return report;
    });
  }

  /** Runs `work` in the remote's queue, with a `Replica` that has read the log to its end. */
  visit<T>(url: string, work: (replica: Replica) => Promise<T>): Promise<T> {
    return this.connections.withReplica(url, work);
  }

  /** Cancels the work under way. Call it before closing the volume. */
  stop(): Promise<void> {
    return this.connections.stop();
  }

  private pushStep(replica: Replica, progress?: Progress): PushStep {
    return () => checkedPush(replica, { signal: this.connections.signal, beforePush: this.beforePush, progress });
  }
}
