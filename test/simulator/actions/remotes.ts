/** Backup and sync through one remote, between two devices. */
import { codeOf } from '../../../src/errors.js';
import { createRemote } from '../../../src/remote/format/config.js';
import { action } from '../action.js';
import type { Device } from '../device.js';
import { adoptChanges } from '../invariants/live-tree.js';
import { checkClone } from '../invariants/remotes.js';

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

/** Returns undefined if the network failed. */
async function online<T>(device: Device, work: () => Promise<T>): Promise<T | undefined> {
  await join(device);
  return device.run(work).catch((error: unknown) => {
    if (codeOf(error) !== 'UNREACHABLE' || device.world.network.lossRate === 0) throw error;
    return undefined;
  });
}

export function pushFrom(device: Device) {
  return online(device, () => device.daemon!.remotes.push(REMOTE_URL));
}

export async function pullTo(device: Device) {
  device.model.allowAnything();
  const report = await online(device, () => device.daemon!.remotes.pull(REMOTE_URL));
  adoptChanges(device);
  return report;
}

export const push = action({
  features: ['remote'],
  weight: 7,
  needs: 'mounted',
  choose: () => ({}),
  run: pushFrom,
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

export const clone = action({
  features: ['remote'],
  weight: 1,
  needs: 'mounted',
  choose: () => ({}),
  async run(device) {
    if ((await pushFrom(device)) && !device.disk.hasFailed) await checkClone(device, REMOTE_URL);
  },
});
