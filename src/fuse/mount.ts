import type { Log } from '../errors.js';
import type { FileSystem } from '../volume/file-system.js';

export type DriverName = 'kernel' | 'fuse-native';

export interface MountOptions {
  driver: DriverName;
  mountPoint: string;
  /** The store's absolute path. The mount table shows it as the source, with the type `fuse.yore`. */
  source: string;
  readOnly: boolean;
  allowOther: boolean;
  log: Log;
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

/** Serves `fs` at the mount point, and resolves once the mount answers. Only the chosen driver is loaded. */
export async function mount(fs: FileSystem, options: MountOptions): Promise<Mount> {
  const driver = options.driver === 'kernel' ? await import('./kernel/driver.js') : await import('./native/driver.js');
  return driver.mount(fs, options);
}

const FUSE_NATIVE_LIMITS =
  'The fuse-native driver ignores a change of the modification time alone (tar x, touch -m), keeps times to the ' +
  'millisecond, refuses names that are not UTF-8, and gives every new file to the user who mounted. ' +
  'It is not told who is asking, so with --allow-other it shows history to that user alone. ' +
  'Under the policy write, one write can make several versions. ' +
  'A program that created a file and holds it open through a restore or a pull appends at the old length. ' +
  'The kernel driver has none of these limits.';

/** The notice to print when `driver` mounts, if it has limits that a user should know of. */
export function driverLimits(driver: DriverName): string | undefined {
  return driver === 'fuse-native' ? FUSE_NATIVE_LIMITS : undefined;
}
