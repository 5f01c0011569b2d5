import type { WriteBackReport } from '../../plain/plain-copy.js';
import type { Volume } from '../../volume/volume.js';
import type { Channels } from '../channels.js';
import type { Progress } from '../../async/progress.js';
import type { Services } from '../services.js';
import type { MountSettings } from '../settings.js';

export interface Context extends Channels {
  readonly volume: Volume;
  readonly services: Services;
  /** Absent when the store is not mounted. */
  readonly daemon?: {
    readonly settings: MountSettings;
    /** Resolves once the store is closed. */
    unmount(progress?: Progress): Promise<WriteBackReport | undefined>;
  };
}

export interface Handler<P, R> {
  /** Whether the command changes the store. If so, a read-only mount refuses it. */
  readonly writes: boolean;
  /** Whether it changes or sends the live tree, which an imported folder has a plain copy of. */
  readonly meetsTree?: boolean;
  readonly run: (context: Context, params: P) => R | Promise<R>;
}

export type NoParams = Record<string, never>;
