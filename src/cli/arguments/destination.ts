/** Folders that a command writes into, or mounts on. */
import { codeOf, YoreError } from '../../errors.js';
import { makeFolders, missingFolders, removeIfEmpty } from '../../os/folders.js';
import { yoreMountHolding, yoreMounts } from '../mounts/yore-mounts.js';
import { isWithin, realFolder } from './paths.js';

/**
 * The real path of a folder for a daemon to write into. It must be outside the mount, or the daemon would wait on
 * itself.
 */
export function outsideVolume(argument: string, store: string): string {
  const folder = realFolder(argument);
  const advice = 'Choose a place apart from the mount and its store.';
  if (isWithin(folder, store) || yoreMountHolding(folder)?.source === store)
    throw new YoreError('EINVAL', `${folder} is inside the mount or its store. ${advice}`);
  const held = yoreMounts().find(({ source, mountPoint }) => source === store && isWithin(mountPoint, folder));
  if (held) throw new YoreError('EINVAL', `${folder} holds ${held.mountPoint}. ${advice}`);
  return folder;
}

/** Makes a folder and its missing parents, and runs `work`. If `work` fails, removes those that are still empty. */
export async function withFolder<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const missing = missingFolders(folder);
  try {
    make(folder, missing);
    return await work();
  } catch (error) {
    removeIfEmpty(missing);
    throw error;
  }
}

function make(folder: string, missing: readonly string[]): void {
  try {
    makeFolders(missing);
  } catch (cause) {
    const advice = 'Choose a place where you can make folders.';
    throw new YoreError('EACCES', `Cannot create ${folder} (${codeOf(cause)}). ${advice}`, { cause });
  }
}
