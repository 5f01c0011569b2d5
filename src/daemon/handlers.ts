/**
 * The commands that act on a store. Each runs in the daemon if there is one, and otherwise in the caller's process.
 * Parameters and results must survive JSON, and a result is never null or undefined.
 */
import { codeOf, YoreError } from '../errors.js';
import type { CheckReport } from '../volume/check/inspect.js';
import type { Name } from '../volume/file-system.js';
import type { HistoryInfo, VersionInfo } from '../volume/travel.js';
import type { Volume, VolumeStats } from '../volume/volume.js';
import type { Progress } from './protocol.js';
import type { MountSettings } from './settings.js';

export interface Context {
  readonly volume: Volume;
  readonly progress: Progress;
  /** Absent when the store is not mounted. */
  readonly daemon?: {
    readonly settings: MountSettings;
    /** Resolves once the store is closed. */
    unmount(): Promise<void>;
  };
}

export interface Handler<P, R> {
  /** Whether the command changes the store. If so, a read-only mount refuses it. */
  readonly writes: boolean;
  readonly run: (context: Context, params: P) => R | Promise<R>;
}

export type NoParams = Record<string, never>;

export interface DaemonInfo extends MountSettings {
  readonly pid: number;
}

export type History =
  | { readonly kind: 'file'; readonly versions: VersionInfo[] }
  | { readonly kind: 'folder'; readonly names: HistoryInfo[] };

const status: Handler<NoParams, { daemon?: DaemonInfo; stats: VolumeStats; damaged: boolean }> = {
  writes: false,
  run: ({ volume, daemon }) => ({
    damaged: volume.damage.length > 0,
    daemon: daemon && { ...daemon.settings, pid: process.pid },
    stats: volume.stats(),
  }),
};

const history: Handler<{ path: Name }, History> = {
  writes: false,
  run({ volume }, { path }) {
    try {
      return { kind: 'file', versions: volume.history.versions(path) };
    } catch (error) {
      if (codeOf(error) !== 'EISDIR') throw error;
    }
    return { kind: 'folder', names: volume.history.histories(path) };
  },
};

const compact: Handler<NoParams, { before: VolumeStats; after: VolumeStats }> = {
  writes: true,
  async run({ volume, progress }) {
    const before = volume.stats();
    await volume.compact(progress);
    return { before, after: volume.stats() };
  },
};

const check: Handler<NoParams, CheckReport> = { writes: false, run: ({ volume, progress }) => volume.check(progress) };

const settings: Handler<NoParams, MountSettings | false> = {
  writes: false,
  run: ({ daemon }) => daemon?.settings ?? false,
};

const unmount: Handler<{ mountPoint: string }, true> = {
  writes: false,
  async run({ daemon }, { mountPoint }) {
    if (daemon?.settings.mountPoint !== mountPoint) {
      throw new YoreError('EINVAL', `${mountPoint} is a bind mount, or has been moved. Remove it with umount.`);
    }
    await daemon.unmount();
    return true as const;
  },
};

export const handlers = { status, history, compact, check, settings, unmount };

/** Finds a handler by a name that came from outside the type system. */
export function handlerFor(command: string): Handler<unknown, unknown> {
  if (Object.hasOwn(handlers, command)) return handlers[command as keyof typeof handlers] as Handler<unknown, unknown>;
  const advice = 'If yore was upgraded since it started, unmount and mount again.';
  throw new YoreError('ENOSYS', `The daemon does not know the command '${command}'. ${advice}`);
}
