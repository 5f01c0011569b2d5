import type { WriteBackReport } from '../../plain/plain-copy.js';
import type { Volume } from '../../volume/volume.js';
import type { Channels } from '../channels.js';
import type { Progress } from '../../async/progress.js';
import type { Services } from '../services.js';
import type { MountSettings } from '../settings.js';

/** What a handler works with, in the daemon or in the command's own process. */
export interface Context extends Channels {
  readonly volume: Volume;
  readonly services: Services;
  /** Absent when the store is not mounted. */
  readonly daemon?: {
    readonly settings: MountSettings;
    /** Resolves once the store is closed. */
    unmount(progress?: Progress): Promise<UnmountReport>;
  };
}

/**
 * Does the work of one request. The parameters `P` and the result `R` must survive JSON. A result is never null or
 * undefined, since `callDaemon` returns undefined to say that there is no daemon.
 */
export interface Handler<P, R> {
  /** Whether the request changes the store. If so, a read-only mount refuses it. */
  readonly writes: boolean;
  /**
   * Whether the request changes or sends the live tree. If so, and the store is unmounted and has a plain copy, the
   * plain copy's changes are imported before `run`, and the live tree is written back after it.
   */
  readonly usesLiveTree?: boolean;
  readonly run: (context: Context, params: P) => R | Promise<R>;
}

export type NoParams = Record<string, never>;

export interface UnmountReport {
  readonly writeBack?: WriteBackReport;
  /** A notice for each remote that the last saves did not reach. Absent if the daemon is of an earlier release. */
  readonly unsent?: string[];
}
