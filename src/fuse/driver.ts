/** What each driver takes and returns. mount.ts chooses between the drivers. */
import type { Log } from '../errors.js';

export type DriverName = 'kernel' | 'fuse-native';

export interface MountOptions {
  driver: DriverName;
  mountPoint: string;
  /** The store's absolute path. The mount table shows it as the source, with the type `fuse.yore`. */
  source: string;
  readOnly: boolean;
  allowOther: boolean;
  log: Log;
  /** Takes one line for each request. Without it, the driver does no work for a trace. */
  trace?: Log;
}

export interface Mount {
  /**
   * Resolves when the connection has ended, whoever ended it, and the driver makes no more calls to the file system.
   * After a clean unmount every handle has been released. Handles of programs that were cut off stay open, because a
   * release would pass off half of a rewrite as a save: closing the volume deals with them.
   */
  readonly ended: Promise<void>;
  /**
   * Resolves with `ended`. Rejects with EBUSY while the mount is in use, unless `lazy`: that detaches it and closes the
   * connection, so that its remaining users get errors and do not hang.
   */
  unmount(options?: { lazy?: boolean }): Promise<void>;
}
