import { realpathSync } from 'node:fs';
import { delimiter, isAbsolute } from 'node:path';

function realOrGiven(folder: string): string {
  try {
    return realpathSync(folder);
  } catch {
    return folder;
  }
}

/**
 * Returns `path` without the folders inside the mount. Spawning a program blocks this thread during the PATH search,
 * and a lookup in the mount needs this thread, so it would deadlock. Call it before mounting.
 */
export function searchPathOutside(mountPoint: string, path = ''): string {
  const isInside = (folder: string): boolean => `${folder}/`.startsWith(`${mountPoint}/`);
  const folders = path
    .split(delimiter)
    .filter((folder) => isAbsolute(folder) && !isInside(folder) && !isInside(realOrGiven(folder)));
  return folders.join(delimiter) || '/usr/bin:/bin';
}
