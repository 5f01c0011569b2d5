/**
 * A repair signs each name whose file it has reverted or removed. That is how write-back, sync and export tell a loss
 * from a change that the user made, and keep from passing it on to a good copy.
 */
import type { Name } from '../file-system.js';
import type { DirEntry } from '../records/inodes.js';
import { changedState, UNUSED } from '../records/name-logs.js';
import { isFolder, S_IFREG } from '../modes.js';
import type { Parts } from '../parts.js';
import { namesIn } from '../paths.js';

/** The program that history names for a repair's changes. */
export const REPAIRER = 'yore repair';

/** Call it once the name holds what the repair leaves there, or nothing. */
export function markLoss({ store, inodes, nameLogs, recorder }: Parts, dirent: DirEntry): void {
  const nameLog = nameLogs.of(dirent.folder);
  const before = nameLogs.state(nameLog, dirent.name);
  // A private mode would hide this name's later versions from other users.
  const mode = before === UNUSED ? S_IFREG | 0o644 : before.mode;
  const removal = !before.gone && !inodes.at(dirent) ? { gone: true, ordinary: true } : undefined;
  store.transact(() => {
    const { time, program, job } = recorder.change({ program: REPAIRER });
    nameLogs.record(nameLog, dirent.name, time, changedState(before, { ...removal, mode, program, job }));
  });
}

/** Whether a repair reverted or removed the file at a name, and nothing has been saved there since. */
export function isLossAt({ inodes, nameLogs, archives }: Parts, dirent: DirEntry): boolean {
  const nameLog = nameLogs.of(dirent.folder);
  const state = nameLogs.state(nameLog, dirent.name);
  if (state.program !== REPAIRER) return false;
  if (state.gone) return !inodes.at(dirent);
  const latest = state.archive ? archives.latest(state.archive) : undefined;
  return !latest || latest[1].time <= nameLogs.changedAt(nameLog, dirent.name, Infinity);
}

/** Like `isLossAt`, by path. */
export function isLoss(parts: Parts, path: Name): boolean {
  const names = namesIn(path);
  const name = names.pop();
  const folder = parts.trees.find(names.join('/'));
  return name !== undefined && !!folder?.ino && isFolder(folder) && isLossAt(parts, { folder: folder.ino, name });
}
