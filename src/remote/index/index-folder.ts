/** Where an index lies once it has outgrown memory. It holds decrypted names, so only its owner can enter the folder. */
import { rmSync, statfsSync } from 'node:fs';
import { lstat, mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '../../errors.js';
import { makeScratchFolder, removeScratchFolder } from '../../os/scratch-folders.js';

const [TMPFS_MAGIC, RAMFS_MAGIC] = [0x01021994, 0x858458f6];
/** The number is the id of the process that uses the folder. */
const FOLDER_NAME = /^yore-index-(\d+)-\w{6}$/;

/** The folders that this process has outside any store. */
const ownFolders = new Set<string>();

export interface IndexFolder {
  readonly path: string;
  remove(): Promise<void>;
}

/** Makes a folder in `store`, or with no store in the system's temporary folder. */
export async function makeIndexFolder(store: string | undefined): Promise<IndexFolder> {
  if (store !== undefined) {
    const path = await makeScratchFolder(store, 'index-');
    return { path, remove: () => removeScratchFolder(store, path) };
  }
  const make = (parent: string): Promise<string> => mkdtemp(join(parent, `yore-index-${process.pid}-`));
  const path = await make(temporaryFolders().find(isOnDisk) ?? tmpdir()).catch(() => make(tmpdir()));
  ownFolders.add(path);
  return { path, remove: () => rm(path, { recursive: true, force: true }).then(() => void ownFolders.delete(path)) };
}

/** Removes this process's indexes outside any store, though they are in use. Call it if the process is about to end. */
export function discardIndexFolders(): void {
  for (const path of ownFolders) rmSync(path, { recursive: true, force: true, maxRetries: 3 });
}

/** Removes the indexes that this user's killed processes left outside any store. It never fails. */
export async function sweepIndexFolders(): Promise<void> {
  for (const parent of temporaryFolders()) {
    for (const name of await readdir(parent).catch(() => [])) {
      const [pid, path] = [FOLDER_NAME.exec(name)?.[1], join(parent, name)];
      if (pid === undefined || isRunning(Number(pid))) continue;
      const found = await lstat(path).catch(() => undefined);
      if (found?.isDirectory() && found.uid === process.geteuid?.())
        await rm(path, { recursive: true, force: true }).catch(() => undefined);
    }
  }
}

/** `/tmp` is often a file system in memory, and `/var/tmp` hardly ever. A folder that the user has chosen is kept to. */
function temporaryFolders(): string[] {
  return process.env.TMPDIR ? [tmpdir()] : [tmpdir(), '/var/tmp'];
}

function isOnDisk(folder: string): boolean {
  try {
    return ![TMPFS_MAGIC, RAMFS_MAGIC].includes(statfsSync(folder).type);
  } catch {
    return false;
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}
