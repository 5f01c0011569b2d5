/** Temporary folders for replays and recordings. They are inside the store, and so are as private as it is. */
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../errors.js';
import { makeScratchFolder, removeScratchFolder, scratchIn } from '../os/scratch-folders.js';

/**
 * Runs `work` in a new folder in the store, and removes the folder. On ENOSPC, runs it again with `withSystemScratch`.
 */
export async function withScratch<T>(store: string, work: (folder: string) => Promise<T>): Promise<T> {
  try {
    return await inStore(store, work);
  } catch (error) {
    if (codeOf(error) !== 'ENOSPC') throw error;
    return withSystemScratch(work);
  }
}

/** Like `withScratch`, in the system's temporary folder. */
export async function withSystemScratch<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'yore-replay-'));
  return work(folder).finally(() => rm(folder, { recursive: true, force: true }));
}

async function inStore<T>(store: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await makeScratchFolder(store, 'work-');
  try {
    return await work(folder);
  } finally {
    await removeScratchFolder(store, folder);
  }
}

/** Removes the temporary folders that a crash left. Call it before anything else uses the scratch folder. */
export function clearScratch(store: string): Promise<void> {
  return rm(scratchIn(store), { recursive: true, force: true });
}
