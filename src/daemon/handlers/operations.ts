/** Requests about recorded commands: those of `yore run`, `why`, `replay` and `materialize`, and one of `check`. */
import { join } from 'node:path';
import { YoreError } from '../../errors.js';
import type { ReplayReport } from '../../replay/manual-replay.js';
import type { RunCommand, RunStart } from '../../replay/runs.js';
import type { PlacementReport } from '../../replay/placement.js';
import type { Provenance } from '../../replay/provenance.js';
import type { Unreplayable } from '../../replay/replay-check.js';
import type { FileStatus, RecordedCall } from '../../replay/trace/recording.js';
import { readLimited } from '../../os/read-limited.js';
import type { Name } from '../../volume/file-system.js';
import type { When } from '../../volume/api/history-queries.js';
import { HANDOVER, MAX_HANDOVER_BYTES } from '../handover.js';
import type { Handler, NoParams } from './handler.js';

export interface OfVersion {
  path: Name;
  when: When;
}

/**
 * The first release's command sends no `command`. `isJob` says that the run's changes can be told from others, which
 * neither that release's daemon nor the fuse-native driver can do.
 */
export const beginRun: Handler<{ command?: RunCommand }, RunStart & { everyWrite: boolean; isJob?: boolean }> = {
  writes: true,
  async run({ volume, services, daemon }, { command }) {
    const isJob = command !== undefined && daemon?.settings.driver !== 'fuse-native';
    return {
      ...(await services.replayService()).begin(isJob ? command : undefined),
      everyWrite: volume.config.policy === 'eidetic',
      isJob,
    };
  },
};

export const endRun: Handler<{ tag: Name }, true> = {
  writes: true,
  async run({ volume }, { tag }) {
    (await import('../../replay/runs.js')).endRun(volume, tag);
    return true as const;
  },
};

/** `folder` holds the files that `HANDOVER` names. */
export const finishRun: Handler<RunStart & { folder: string; milliseconds: number }, { problem: string }> = {
  writes: true,
  async run({ services, daemon }, { folder, ...run }) {
    if (!daemon) throw new YoreError('ENOTCONN', 'the volume was unmounted meanwhile');
    const { decodeLog } = await import('../../replay/log.js');
    const read = (name: string): Promise<Buffer> => readLimited(join(folder, name), MAX_HANDOVER_BYTES);
    const log = decodeLog(await read(HANDOVER.log));
    const statuses = new Map(JSON.parse((await read(HANDOVER.statuses)).toString()) as [Name, FileStatus][]);
    const mountPoint = Buffer.from(daemon.settings.mountPoint).toString('latin1');
    return { problem: await (await services.replayService()).finish({ ...run, mountPoint, log, statuses }) };
  },
};

export const why: Handler<OfVersion, Provenance> = {
  writes: false,
  run: async ({ services }, { path, when }) => (await services.replayService()).why(path, when),
};

export const recordedCalls: Handler<OfVersion, RecordedCall[]> = {
  writes: false,
  run: async ({ services }, { path, when }) => [...(await services.replayService()).calls(path, when)],
};

export const replay: Handler<OfVersion & { stopAt?: number; destination?: Name }, ReplayReport> = {
  writes: false,
  run: async ({ services }, { path, when, ...options }) => (await services.replayService()).replay(path, when, options),
};

export const materialize: Handler<NoParams, PlacementReport> = {
  writes: true,
  run: async ({ services }) => (await services.replayService()).materializeAll(),
};

/** Replays every version that is stored by operation, and returns those that fail. */
export const checkReplays: Handler<NoParams, Unreplayable[]> = {
  writes: false,
  async run({ volume, progress }) {
    const { findUnreplayable } = await import('../../replay/replay-check.js');
    return findUnreplayable(volume, progress);
  },
};
