import { SerialQueue } from '../../async/serial-queue.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { messageOf, YoreError } from '../../errors.js';
import { NO_BYTES } from '../../store/schema.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import { RemoteDamage } from '../format/records.js';
import { Remote } from '../format/remote.js';
import { identify, requireConfig } from '../health/identity.js';
import type { Address, Objects } from '../objects/objects.js';
import { guarded } from '../sole-writer.js';
import { RemoteState } from '../state/remote-state.js';
import { renewAfterRepair } from '../state/renewal.js';
import { LostIdentity, Replica } from '../state/replica.js';

/** Gives each of a volume's remotes a serial queue, and each piece of work in it a connection. */
export class Connections {
  private readonly queues = new Map<string, SerialQueue>();
  private readonly open = new Set<Remote>();
  private readonly stopping = new AbortController();

  constructor(
    private readonly volume: VolumeApi,
    private readonly connect: (address: Address) => Promise<Objects>,
  ) {}

  /** Aborted by `stop`. */
  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  /** Cancels the work under way, and waits for it to end. */
  async stop(): Promise<void> {
    this.stopping.abort(new YoreError('EINTR', 'The volume was unmounted meanwhile. Run this again to go on.'));
    await Promise.all(Array.from(this.open, (remote) => remote.close()));
    await Promise.all(Array.from(this.queues.values(), ({ ended }) => ended));
  }

  slicer(): TimeSlicer {
    return new TimeSlicer(this.volume.store, this.stopping.signal);
  }

  stateOf(url: string): RemoteState {
    const remoteState = new RemoteState(this.volume, url);
    if (!remoteState.exists)
      throw new YoreError('ENOENT', `${url} is not one of this volume's remotes. Run 'yore remote list' to see them.`);
    return remoteState;
  }

  /** Runs `work` once the work that is already queued for the remote has ended. */
  enqueue<T>(url: string, work: () => Promise<T>): Promise<T> {
    if (!this.queues.has(url)) this.queues.set(url, new SerialQueue());
    return this.queues.get(url)!.run(() => {
      this.stopping.signal.throwIfAborted();
      return work();
    });
  }

  /** Runs `work` in the remote's queue, with a connection that is closed afterwards. */
  withConnection<T>(url: string, work: (remote: Remote, remoteState: RemoteState) => Promise<T>): Promise<T> {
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
  withReplica<T>(url: string, work: (replica: Replica) => Promise<T>, onDamage?: () => void): Promise<T> {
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
