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
 * A PATH with no folder inside the mount. Starting a program blocks this thread until the program has been found, and
 * only this thread could answer that search. Call it before mounting.
 */
export function searchPathOutside(mountPoint: string, path = ''): string {
  const isInside = (folder: string): boolean => `${folder}/`.startsWith(`${mountPoint}/`);
  const folders = path
    .split(delimiter)
    .filter((folder) => isAbsolute(folder) && !isInside(folder) && !isInside(realOrGiven(folder)));
  return folders.join(delimiter) || '/usr/bin:/bin';
}
