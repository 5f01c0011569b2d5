/** The part of a repair that holds each file's inode against its history, after records were lost. */
import { EMPTY } from '../../archive/contents.js';
import type { Version } from '../../archive/archives.js';
import type { Pacer } from '../../async/time-slicer.js';
import { momentAt } from '../clock-jumps.js';
import { microsOf } from '../../os/clock.js';
import type { Name } from '../file-system.js';
import type { Inode, Place } from '../records/inodes.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import type { LossList } from './losses.js';
import type { RepairStep } from './lost-and-found.js';
import type { TreeMender } from './repair-tree.js';
import { markLoss } from './repair-marks.js';

/** What an inode says of its bytes when it holds a version. */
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

/** Takes away a name whose content nothing tells of. An empty file in its place would pass for the real one. */
export function dropUnknown(parts: Parts, place: Place, path: Name, steps: RepairStep[], losses: LossList): void {
  const detail = 'no record says what it held';
  losses.add({ kind: 'file', path, detail });
  parts.store.transact(() => {
    parts.inodes.entries(place.folder).delete(place.name);
    markLoss(parts, place);
  });
  steps.push({ action: 'discarded', path, detail });
}

/**
 * Where a record is lost, an older copy of it can show through, and the oldest copy of every inode is that of an empty
 * file. So an inode that is older than its latest version gets that version, and an empty one with no version goes.
 */
export async function mendStaleFiles(
  parts: Parts,
  found: TreeMender['found'],
  steps: RepairStep[],
  losses: LossList,
  pacer: Pacer,
): Promise<void> {
  const { inodes, ledgers, archives, history, clock } = parts;
  const changedAt = ({ committedAt, ctime }: Inode): number =>
    committedAt || momentAt(clock.state(), { first: microsOf(ctime), last: microsOf(ctime) });
  const latestAt = ({ folder, name }: Place): Version[] => {
    const state = ledgers.state(ledgers.of(folder), name);
    const latest = !state.gone && isFile(state) ? archives.latest(state.archive) : undefined;
    return latest ? [latest[1]] : [];
  };
  for (const [ino, { places, path }] of found) {
    await pacer.pause();
    const inode = inodes.get(ino);
    if (!isFile(inode) || inode.unkept || inode.burst !== 0 || inode.borrowed.length > 0) continue;
    const [latest] = places.flatMap(latestAt);
    if (!latest && inode.content === EMPTY && places.every((place) => history.isTracked(place, inode))) {
      for (const place of places) dropUnknown(parts, place, path, steps, losses);
      inodes.remove(ino);
      found.delete(ino);
    } else if (latest && latest.content !== inode.content && latest.time > changedAt(inode)) {
      if (archives.contents.isByOperation(latest.content)) continue;
      // The references are recounted afterwards, and what the inode held goes to lost+found if nothing else has it.
      inodes.update(ino, { ...holdingVersion(parts, latest), ctime: clock.timestampOf(latest.time) });
      steps.push({ action: 'rebuilt', path, detail: 'its content, from its latest version' });
    }
  }
}
