/** The part of a repair that compares each file's inode with its history, after records were lost. */
import { EMPTY } from '../../archive/contents.js';
import type { Version } from '../../archive/archives.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { momentAt } from '../clock-jumps.js';
import { microsOf } from '../../os/clock.js';
import type { Name } from '../file-system.js';
import type { Inode, DirEntry } from '../records/inodes.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import type { LossList } from './losses.js';
import type { RepairStep } from './lost-and-found.js';
import { markLoss } from './repair-marks.js';

/** For each inode that a repair has found in the live tree: all its names, and the path of the first. */
export type FoundNames = Map<number, { dirents: DirEntry[]; path: Name }>;

/** The fields that an inode has when its content is this version. */
export function holdingVersion(
  { store, clock }: Parts,
  { content, mtime, time }: Version,
): Pick<Inode, 'content' | 'size' | 'holes' | 'mtime'> {
  const stored = store.findContent(content);
  return {
    content,
    size: stored?.data.length ?? 0,
    holes: stored?.tally.holes ?? 0,
    mtime: mtime ?? clock.timestampOf(time),
  };
}

/** Removes a name whose content no record identifies. An empty file there could be mistaken for the real one. */
export function dropUnknown(parts: Parts, dirent: DirEntry, path: Name, steps: RepairStep[], losses: LossList): void {
  const detail = 'no record says what it held';
  losses.add({ kind: 'file', path, detail });
  parts.store.transact(() => {
    parts.inodes.entries(dirent.folder).delete(dirent.name);
    markLoss(parts, dirent);
  });
  steps.push({ action: 'discarded', path, detail });
}

/**
 * Where a record is lost, an older copy of it may be read instead, and the oldest copy of every inode is that of an
 * empty file. So an inode that is older than its latest version gets that version, and an empty one with no version is
 * removed.
 */
export async function repairStaleFiles(
  parts: Parts,
  found: FoundNames,
  steps: RepairStep[],
  losses: LossList,
  slicer: TimeSlicer,
): Promise<void> {
  const { inodes, nameLogs, archives, recorder, clock } = parts;
  const changedAt = ({ committedAt, ctime }: Inode): number =>
    committedAt || momentAt(clock.state(), { first: microsOf(ctime), last: microsOf(ctime) });
  const latestAt = ({ folder, name }: DirEntry): Version[] => {
    const state = nameLogs.state(nameLogs.of(folder), name);
    const latest = !state.gone && isFile(state) ? archives.latest(state.archive) : undefined;
    return latest ? [latest[1]] : [];
  };
  for (const [ino, { dirents, path }] of found) {
    await slicer.pause();
    const inode = inodes.get(ino);
    if (!isFile(inode) || inode.unrecorded || inode.writeLog !== 0 || inode.borrowed.length > 0) continue;
    const [latest] = dirents.flatMap(latestAt);
    if (!latest && inode.content === EMPTY && dirents.every((dirent) => recorder.isTracked(dirent, inode))) {
      for (const dirent of dirents) dropUnknown(parts, dirent, path, steps, losses);
      inodes.remove(ino);
      found.delete(ino);
    } else if (latest && latest.content !== inode.content && latest.time > changedAt(inode)) {
      if (archives.contents.isByOperation(latest.content)) continue;
      // The references are recounted afterwards, and the old content goes to lost+found if nothing else has it.
      inodes.update(ino, { ...holdingVersion(parts, latest), ctime: clock.timestampOf(latest.time) });
      steps.push({ action: 'rebuilt', path, detail: 'its content, from its latest version' });
    }
  }
}
