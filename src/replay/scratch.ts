/** A store's folder for what replays and recordings need for a moment. It is as private as the store. */
import { mkdir, mkdtemp, rm, rmdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../errors.js';

export const scratchIn = (store: string): string => join(store, 'scratch');

/** If the store's disk is full, the work is begun again in the system's temporary folder. */
export async function withScratch<T>(store: string, work: (folder: string) => Promise<T>): Promise<T> {
  try {
    return await inStore(store, work);
  } catch (error) {
    if (codeOf(error) !== 'ENOSPC') throw error;
    return elsewhere(work);
  }
}

export async function elsewhere<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'yore-replay-'));
  return work(folder).finally(() => rm(folder, { recursive: true, force: true }));
}

async function inStore<T>(store: string, work: (folder: string) => Promise<T>): Promise<T> {
  let folder: string | undefined;
  while (!folder) {
    await mkdir(scratchIn(store), { recursive: true, mode: 0o700 });
    // Another user of it may have removed it just now.
    folder = await mkdtemp(join(scratchIn(store), 'work-')).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
      return undefined;
    });
  }
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
    await rmdir(scratchIn(store)).catch(() => undefined);
  }
}

/** Removes what a crash left. Call it before anything else uses the folder. */
export function clearScratch(store: string): Promise<void> {
  return rm(scratchIn(store), { recursive: true, force: true });
}
