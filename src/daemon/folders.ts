/** For taking back the folders that a failed mount made. */
import { existsSync, rmdirSync } from 'node:fs';
import { dirname } from 'node:path';

/** The folders that making `path` would create, innermost first. */
export function missingFolders(path: string): string[] {
  return existsSync(path) ? [] : [path, ...missingFolders(dirname(path))];
}

export function removeIfEmpty(folders: readonly string[]): void {
  for (const folder of folders) {
    try {
      rmdirSync(folder);
    } catch {
      // It was never made, or someone has put it to use since.
    }
  }
}
