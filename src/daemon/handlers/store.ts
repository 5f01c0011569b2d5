/** The store as a whole, and its daemon. */
import { YoreError } from '../../errors.js';
import type { WriteBackReport } from '../../plain/plain-copy.js';
import type { CheckReport } from '../../volume/check/inspect.js';
import type { SettingInfo } from '../../volume/settings.js';
import type { VolumeStats } from '../../volume/volume.js';
import type { MountSettings } from '../settings.js';
import type { Handler, NoParams } from './handler.js';

export interface DaemonInfo extends MountSettings {
  readonly pid: number;
}

export const status: Handler<NoParams, { daemon?: DaemonInfo; stats: VolumeStats; damaged: boolean }> = {
  writes: false,
  run: ({ volume, daemon }) => ({
    damaged: volume.damage.length > 0,
    daemon: daemon && { ...daemon.settings, pid: process.pid },
    stats: volume.stats(),
  }),
};

export const compact: Handler<NoParams, { before: VolumeStats; after: VolumeStats }> = {
  writes: true,
  async run({ volume, services, progress }) {
    const before = volume.stats();
    const settled = services.hasOperations ? await (await services.computations()).settle() : undefined;
    for (const failure of settled?.failures ?? []) volume.parts.store.log(failure.replaceAll('\n', ' '));
    await volume.compact(progress);
    return { before, after: volume.stats() };
  },
};

export const check: Handler<NoParams, CheckReport> = {
  writes: false,
  run: ({ volume, progress }) => volume.check(progress),
};

export const settings: Handler<NoParams, MountSettings | false> = {
  writes: false,
  run: ({ daemon }) => daemon?.settings ?? false,
};

export const unmount: Handler<{ mountPoint: string }, { writeBack?: WriteBackReport }> = {
  writes: false,
  async run({ daemon, progress }, { mountPoint }) {
    if (daemon?.settings.mountPoint !== mountPoint) {
      throw new YoreError('EINVAL', `${mountPoint} is a bind mount, or has been moved. Remove it with umount.`);
    }
    return { writeBack: await daemon.unmount(progress) };
  },
};

export const config: Handler<NoParams, SettingInfo[]> = { writes: false, run: ({ volume }) => volume.settings() };

/** With no value, the setting goes back to its default. */
export const configure: Handler<{ name: string; value?: string }, SettingInfo[]> = {
  writes: true,
  async run({ volume, services }, { name, value }) {
    volume.configure({ [name]: value });
    await Promise.all([volume.parts.store.sync(), services.tend()]);
    return volume.settings();
  },
};
