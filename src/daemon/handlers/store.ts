/** Requests about the whole store or its daemon: status, prune, compact, check, unmount and settings. */
import { YoreError } from '../../errors.js';
import { openConflicts } from '../../remote/state/conflicts.js';
import type { FaultReport } from '../../store/repair/fault-log.js';
import type { CheckReport, IgnoreWarning, PendingJump, PruneReport, SettingInfo } from '../../volume/api/types.js';
import type { VolumeStats } from '../../volume/volume.js';
import type { Name } from '../../volume/file-system.js';
import type { MountSettings } from '../settings.js';
import type { Handler, NoParams, UnmountReport } from './handler.js';

export interface DaemonInfo extends MountSettings {
  readonly pid: number;
}

export interface Status {
  readonly daemon?: DaemonInfo;
  readonly stats: VolumeStats;
  readonly damaged: boolean;
  /** Absent, like the next three, if the daemon is of an earlier release. */
  readonly ignoreWarnings?: IgnoreWarning[];
  readonly clockJump?: PendingJump;
  readonly faults?: FaultReport;
  readonly conflicts?: Name[];
}

/** What this release's requests understand, and an earlier daemon would ignore without a word. See `requireFeature`. */
export type Feature = '--exclude' | '--program';

export const features: Handler<NoParams, Feature[]> = { writes: false, run: () => ['--exclude', '--program'] };

export const status: Handler<NoParams, Status> = {
  writes: false,
  run: async ({ volume, daemon }) => ({
    damaged: volume.damage.length > 0,
    daemon: daemon && { ...daemon.settings, pid: process.pid },
    stats: volume.stats(),
    clockJump: volume.pendingJump(),
    faults: volume.faults(),
    conflicts: openConflicts(volume),
    ignoreWarnings: await volume.trees.ignoreWarnings(),
  }),
};

/**
 * In microseconds. `yore prune` trusts a forward jump of the clock up to this long, such as the month since a script
 * last ran it. A longer jump more likely means that the clock has the wrong year.
 */
const ORDINARY_BREAK = 180 * 86_400e6;

export interface PruneRequest {
  readonly trustClock?: boolean;
  /** The user doubts the clock, so not even an ordinary break counts as time that has passed. */
  readonly doubtClock?: boolean;
}

export interface PruneResult extends PruneReport {
  /** The jump of the clock that the age rules did not count as time that has passed. */
  readonly clockJump?: PendingJump;
  /** The jump that this prune trusted as an ordinary break, and that background retention would not have counted. */
  readonly believedJump?: PendingJump;
}

function pruning(dryRun: boolean): Handler<PruneRequest, PruneResult> {
  return {
    writes: !dryRun,
    async run({ volume, progress }, { trustClock, doubtClock }) {
      const trustedGap = doubtClock ? 0 : ORDINARY_BREAK;
      const report = await volume.prune({ dryRun, trustClock, trustedGap, progress });
      if (trustClock) return report;
      const clockJump = volume.pendingJump(trustedGap);
      return { ...report, clockJump, believedJump: clockJump ? undefined : volume.pendingJump() };
    },
  };
}

export const prune = pruning(false);
export const planPrune = pruning(true);

export const compact: Handler<NoParams, { before: VolumeStats; after: VolumeStats }> = {
  writes: true,
  async run({ volume, services, progress }) {
    const before = volume.stats();
    const placement = services.hasOperations ? await (await services.replayService()).placeVersions() : undefined;
    for (const failure of placement?.failures ?? []) volume.store.log(failure.replaceAll('\n', ' '));
    await volume.compact(progress);
    await services.runUpkeep();
    return { before, after: volume.stats() };
  },
};

export const check: Handler<NoParams, CheckReport & { faults?: FaultReport }> = {
  writes: false,
  run: async ({ volume, progress }) => ({ ...(await volume.check(progress)), faults: volume.faults() }),
};

export const settings: Handler<NoParams, MountSettings | false> = {
  writes: false,
  run: ({ daemon }) => daemon?.settings ?? false,
};

export const unmount: Handler<{ mountPoint: string }, UnmountReport> = {
  writes: false,
  async run({ daemon, progress }, { mountPoint }) {
    if (daemon?.settings.mountPoint !== mountPoint) {
      throw new YoreError('EINVAL', `${mountPoint} is a bind mount, or has been moved. Remove it with umount.`);
    }
    return daemon.unmount(progress);
  },
};

export const config: Handler<NoParams, SettingInfo[]> = { writes: false, run: ({ volume }) => volume.settings() };

/** With no value, the setting goes back to its default. */
export const configure: Handler<{ name: string; value?: string }, SettingInfo[]> = {
  writes: true,
  async run({ volume, services }, { name, value }) {
    volume.configure({ [name]: value });
    await Promise.all([volume.store.sync(), services.startBackground()]);
    return volume.settings();
  },
};
