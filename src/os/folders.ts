/** Makes folders in a way that a failed command can undo. */
import { existsSync, mkdirSync, rmdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../errors.js';

/** The folders that making `path` would create, innermost first. */
export function missingFolders(path: string): string[] {
  return existsSync(path) ? [] : [path, ...missingFolders(dirname(path))];
}

/**
 * Makes them one at a time, because Node's recursive mkdir never returns where the answer is always ENOENT, as in
 * /proc.
 */
export function makeFolders(missing: readonly string[]): void {
  for (const folder of missing.toReversed()) {
    try {
      mkdirSync(folder);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
}

export function removeIfEmpty(folders: readonly string[]): void {
  for (const folder of folders) {
    try {
      rmdirSync(folder);
    } catch {
      // The folder was never made, or is no longer empty.
    }
  }
}
