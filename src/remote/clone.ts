import type { Progress } from '../async/progress.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import type { Volume } from '../volume/volume.js';
import { Catalog, describeDevice, type DeviceInfo } from './catalog.js';
import type { Remote } from './format/remote.js';
import { RemoteState } from './state/remote-state.js';
import { NewReplica } from './state/new-replica.js';
import type { Address } from './objects/objects.js';
import { linkAsInImage } from './sync/incoming-links.js';
import { settleRest } from './sync/inherited-paths.js';
import { Pull } from './sync/pull.js';
import { ImageLoader } from './sync/image-loader.js';
import { type LostVersion, VersionLoader } from './sync/version-loader.js';
import { finishLazyClone } from './lazy/placeholders.js';

/** Versions are stored whole as they arrive, so the clone compacts the store each time it has grown by this much. */
const COMPACT_AFTER_BYTES = 1024 ** 3;

export interface CloneOptions {
  readonly address: Address;
  readonly key: Buffer;
  readonly device?: string;
  /** Pass over entries of the log that cannot be read, and accept a first push that never finished. */
  readonly salvage?: boolean;
  /** Leave the contents on the remote, to be fetched when they are read. */
  readonly lazy?: boolean;
  readonly progress?: Progress;
}

export interface CloneReport {
  /** The device whose history was cloned. `otherDevices` are the others that could have been chosen. */
  readonly device: DeviceInfo;
  readonly otherDevices: DeviceInfo[];
  /** False if that device never finished a push. */
  readonly isComplete: boolean;
  readonly lost: LostVersion[];
  /** Paths whose latest content cannot be read. */
  readonly outdated: Name[];
  /** What is wrong with the log, if it was salvaged. */
  readonly damage: string[];
}

/**
 * Fills an empty volume with one device's history, and then pulls the other devices' changes. The volume becomes a new
 * device.
 */
export async function clone(
  volume: Volume,
  remote: Remote,
  { address, key, device, salvage, lazy = false, progress }: CloneOptions,
): Promise<CloneReport> {
  const damage = new Set<string>();
  const onDamage = salvage ? (problem: string): void => void damage.add(problem) : undefined;
  remote.indexParent = volume.store.folder;
  const catalog = await Catalog.readImages(remote, onDamage);
  const image = catalog.imageOf(device);
  const { completedBy } = image;
  if (!completedBy && !salvage) {
    const advice = "Run 'yore push' there again, or take what has arrived with 'yore clone --salvage'.";
    throw new YoreError('ENOENT', `That device never finished a push, so there is no whole backup of it.\n${advice}`);
  }
  if (!completedBy) image.applyUnfinished();
  const remoteState = RemoteState.add(volume, address, key, image.device.syncs);
  // Subscribing again afterwards queues one `everything` event, which is cheaper than an event for each record.
  volume.changes.unsubscribe(remoteState.record.node);
  const replica = new NewReplica(remoteState, remote, new TimeSlicer(volume.store), image, catalog.index, onDamage);
  await replica.start();
  if (!completedBy) await replica.acceptUnfinished(image.device.id);

  let [done, compactedAt] = [0, 0];
  const loader = volume.loadHistory();
  const versionLoader = new VersionLoader(replica, loader, lazy, async (count) => {
    progress?.((done += count), Math.max(done, image.versionCount));
    if (volume.store.segmentFileBytes() - compactedAt < COMPACT_AFTER_BYTES) return;
    await volume.compact();
    compactedAt = volume.store.segmentFileBytes();
  });
  await new ImageLoader(replica, image, catalog.index, loader, versionLoader).run();
  if (lazy) await finishLazyClone(replica);
  volume.changes.subscribe(remoteState.record.node);
  await settleRest(replica);
  const { waiting } = await new Pull(replica, completedBy).run();
  await linkAsInImage(replica, image);
  remoteState.amend({ pulledAt: Date.now() });

  const otherDevices = [...catalog.images.values()].filter((other) => other !== image).map(describeDevice);
  const problems = { lost: versionLoader.lost, outdated: waiting.map(({ path }) => path), damage: [...damage] };
  return { device: describeDevice(image), otherDevices, isComplete: completedBy !== undefined, ...problems };
}
