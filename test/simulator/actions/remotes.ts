/** Backup and sync through one remote, between two devices. */
import { codeOf } from '../../../src/errors.js';
import { createRemote } from '../../../src/remote/format/config.js';
import { evictToSize } from '../../../src/remote/lazy/eviction.js';
import { Upkeep } from '../../../src/remote/lazy/upkeep.js';
import { RolledBack } from '../../../src/remote/format/log.js';
import { RemoteFull } from '../../../src/remote/objects/remote-full.js';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { adoptChanges } from '../invariants/live-tree.js';
import { checkClone } from '../invariants/remotes.js';
import { Violation } from '../violation.js';

export const REMOTE_URL = '/remote';
const CHEAPEST_KEY = 2;

async function join(device: Device): Promise<void> {
  const { world, daemon } = device;
  const { network } = world;
  if (!world.remoteKey) {
    const create = async () => createRemote(await network.connectReliably(), 'passphrase', CHEAPEST_KEY);
    world.remoteKey = await device.spared(() => device.run(create));
  }
  if (device.look(() => daemon!.remotes.urls).length > 0) return;
  await device.run(() => daemon!.remotes.add({ url: REMOTE_URL }, world.remoteKey!));
}

/** Does what a user is told to do about a remote that has gone back in time. */
async function repair(device: Device): Promise<void> {
  const { remotes } = device.daemon!;
  if ((await device.run(() => remotes.check(REMOTE_URL))).damage.length === 0)
    throw new Violation('check notices a remote that went back in time', 'it found nothing');
  const [left] = (await device.run(() => remotes.repair(REMOTE_URL))).damage;
  if (left) throw new Violation('a repair fixes a remote that went back in time', left.problem);
}

/** Returns undefined if the network failed, or the remote is absent or full. */
async function online<T>(device: Device, work: () => Promise<T>): Promise<T | undefined> {
  await join(device);
  const { network } = device.world;
  const repairAndRetry = async (error: unknown) => {
    if (!(error instanceof RolledBack && network.hasRolledBack)) throw error;
    return repair(device).then(() => device.run(work));
  };
  return device
    .run(work)
    .catch(repairAndRetry)
    .catch((error: unknown) => {
      const isOffline = codeOf(error) === 'UNREACHABLE' && (network.lossRate > 0 || network.isAbsent);
      if (!isOffline && !(error instanceof RemoteFull)) throw error;
      return undefined;
    });
}

export function pushFrom(device: Device) {
  return online(device, () => device.daemon!.remotes.push(REMOTE_URL));
}

export async function pullTo(device: Device) {
  device.model.allowAnything();
  // Such a pull leaves versions on the remote, as an eviction does.
  if (device.look(() => device.volume.evictions.isLimited)) device.world.network.olderCopy = undefined;
  const report = await online(device, () => device.daemon!.remotes.pull(REMOTE_URL));
  await device.fetchEvicted();
  adoptChanges(device);
  await device.run(() => new Upkeep(device.volume, device.daemon!.remotes).run());
  return report;
}

/** Evicts all that it can. The setting `local-size` takes no value as small as these stores. */
async function evictFrom(device: Device): Promise<void> {
  // To go back to a copy from before an eviction would lose the only copy of a version.
  device.world.network.olderCopy = undefined;
  try {
    await device.run(() => evictToSize(device.volume, device.daemon!.remotes, () => 0));
  } finally {
    if (!device.process.isDead) await device.fetchEvicted();
  }
}

export const push = action({
  features: ['remote'],
  weight: 7,
  needs: 'mounted',
  choose: () => ({}),
  async run(device, _, random) {
    await pushFrom(device);
    if (device.world.features.includes('compaction') && random.chance(0.5)) await evictFrom(device);
  },
});

export const pull = action({
  features: ['remote', 'second device'],
  weight: 7,
  needs: 'mounted',
  choose: () => ({}),
  run: pullTo,
});

export const collect = action({
  features: ['remote'],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  run: (device) => online(device, () => device.daemon!.remotes.collect(REMOTE_URL)),
});

export const checkRemote = action({
  features: ['remote', 'bad network'],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  async run(device) {
    const report = await online(device, () => device.daemon!.remotes.check(REMOTE_URL));
    const isExcused = (problem: string) => device.world.network.hasRolledBack && problem.includes('lost entries');
    const found = report?.damage.find(({ problem }) => !isExcused(problem));
    if (found) throw new Violation('no damage on a remote without cause', `${found.path}: ${found.problem}`);
  },
});

export const clone = action({
  features: ['remote'],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  async run(device, _, random) {
    if ((await pushFrom(device)) && !device.disk.hasFailed) await checkClone(device, REMOTE_URL, random.chance(0.5));
  },
});
