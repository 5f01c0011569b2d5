import type { FileSystem } from '../volume/file-system.js';
import type { DriverName, Mount, MountOptions } from './driver.js';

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
  'Programs that watch files get no inotify events for a restore, a pull or an undo. ' +
  'The kernel driver has none of these limits.';

/** The warning to print when `driver` mounts, if it has limits that a user should know of. */
export function driverLimits(driver: DriverName): string | undefined {
  return driver === 'fuse-native' ? FUSE_NATIVE_LIMITS : undefined;
}
