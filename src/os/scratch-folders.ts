/** Temporary folders inside a store. They are as private as it is, and whoever opens the store next removes them. */
import { mkdir, mkdtemp, rm, rmdir } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '../errors.js';

export const scratchIn = (store: string): string => join(store, 'scratch');

export async function makeScratchFolder(store: string, prefix: string): Promise<string> {
  for (;;) {
    await mkdir(scratchIn(store), { recursive: true, mode: 0o700 });
    try {
      return await mkdtemp(join(scratchIn(store), prefix));
    } catch (error) {
      // Other work that has just ended may have removed the folder above.
      if (codeOf(error) !== 'ENOENT') throw error;
    }
  }
}

export async function removeScratchFolder(store: string, folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true });
  await rmdir(scratchIn(store)).catch(() => undefined);
}
