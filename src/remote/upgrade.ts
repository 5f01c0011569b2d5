/** Moves a remote to the newest format. */
import { YoreError } from '../errors.js';
import { replaceConfig } from './format/config-copies.js';
import type { Config } from './format/config.js';
import { formatAt } from './format/log.js';
import { BLANK_ENTRY, type Device, FIRST_FORMAT, REMOTE_FORMAT } from './format/records.js';
import { readLog } from './health/read-log.js';
import type { Replica } from './state/replica.js';
import { type DeviceInfo, deviceName } from './catalog.js';

const MOST_TRIES = 100;

export interface UpgradeReport {
  readonly from: number;
  readonly to: number;
  /** The other devices that are not known to run a release that has the format `to`. */
  readonly outdated: DeviceInfo[];
}

/** Makes the log's last entry one of `format`, unless it is. */
export async function raiseFormat(replica: Replica, format: number): Promise<void> {
  for (let tries = 0; formatAt(replica.position) < format; tries++) {
    if (tries === MOST_TRIES)
      throw new YoreError('EBUSY', 'Other devices kept writing to the remote. Try again when they are quieter.');
    await replica.remote.log.append(replica, { ...BLANK_ENTRY, format, complete: true });
  }
}

export async function planUpgrade({ remote, remoteState, position }: Replica, config: Config): Promise<UpgradeReport> {
  const devices = new Map<number, Device>();
  await readLog(remote, ({ device, snapshot }) => {
    if (snapshot) devices.clear();
    for (const one of snapshot?.devices ?? (device ? [device] : [])) devices.set(one.id, one);
  });
  devices.delete(remoteState.record.device);
  const outdated = [...devices.values()]
    .filter(({ knownFormat }) => (knownFormat || FIRST_FORMAT) < REMOTE_FORMAT)
    .map(({ id, label, time }) => ({ id: deviceName(id), label, pushedAt: Math.floor(time / 1000) }));
  return { from: Math.min(config.format, formatAt(position)), to: REMOTE_FORMAT, outdated };
}

/**
 * The log goes first. A device that has the key does not read the config, but it reads the last entry before it adds
 * one, so no entry of an earlier release can come after this one.
 */
export async function upgrade(replica: Replica, config: Config): Promise<void> {
  await raiseFormat(replica, REMOTE_FORMAT);
  await replaceConfig(replica.remote.objects, config, { ...config, format: REMOTE_FORMAT, copies: 2 });
}
