/** Finds, for a purge, the files at its path that history does not show, such as ignored ones. */
import { unlessDamaged } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import type { Reached } from '../history/history-walk.js';
import { Ignores } from '../history/ignores.js';
import type { Inode } from '../records/inodes.js';
import type { NameState } from '../records/name-logs.js';
import { isFile, isFolder } from '../modes.js';
import type { Parts } from '../parts.js';
import { namesIn } from '../paths.js';
import { type Visit, walkInSlices } from '../walk.js';
import { isScratch } from '../history/scratch.js';
import { savedJustBefore, wasOrdinary } from '../history/temporary-names.js';

/** The content of each file that exists at or below a path, by its own path. */
export async function liveFiles({ trees, inodes }: Parts, top: Name, slicer: TimeSlicer): Promise<Map<Name, number>> {
  const files = new Map<Name, number>();
  // Damage to a file or a folder must not keep its history from being purged.
  const inodeOf = (ino: number): Inode | undefined => unlessDamaged(() => inodes.find(ino));
  const children = ({ node: ino }: Visit<number>): [Name, number][] => {
    const [inode, listed] = [inodeOf(ino), [] as [Name, number][]];
    unlessDamaged(() => {
      if (inode && isFolder(inode))
        for (const [name, entry] of inodes.entries(ino).entries()) listed.push([name, entry.ino]);
    });
    return listed;
  };
  const topIno = unlessDamaged(() => trees.find(top))?.ino;
  if (!topIno) return files;
  for await (const { node: ino, path } of walkInSlices(topIno, { children, path: top }, slicer)) {
    const inode = inodeOf(ino);
    if (inode && isFile(inode)) files.set(path, inode.content);
  }
  return files;
}

/** Whether a file or a folder at this path would get no history. Neither it nor the folders above it need exist. */
export function wouldBeUntracked({ settings, inodes, archives }: Parts, path: Name): boolean {
  const names = namesIn(path);
  if (settings.values.policy === 'none' || isScratch(names.at(-1) ?? '', 1)) return true;
  return new Ignores(inodes, archives.contents).coversPath(names);
}

/** A name with a history, whose file was renamed to a name that keeps no history. */
export interface FormerName {
  readonly nameLog: number;
  readonly name: Name;
  readonly archive: number;
  /** The contents of this name's files at the times when they were renamed. */
  readonly contents: readonly number[];
  /** Whether only temporary files had this name and all were so renamed, as when `sed -i` or an editor saves. */
  readonly isTemporary: boolean;
}

/** The names whose history holds a file that was renamed to a purged name and did not become a version there. */
export function formerNames(
  parts: Parts,
  all: readonly Reached[],
  isPurged: (nameLog: number, name: Name) => boolean,
): FormerName[] {
  const { nameLogs, archives } = parts;
  const arrivedUnversioned = ([time, { gone, movedTo, movedName, merged }]: [number, NameState]): boolean => {
    const name = movedName.toString('latin1');
    if (!gone || !movedTo || merged || !isPurged(movedTo, name)) return false;
    const { archive } = nameLogs.state(movedTo, name);
    return !archive || (archives.latest(archive)?.[1].time ?? 0) < time;
  };
  const isOfTemporary = ([, { gone, ordinary, since, nameLog, archiveUntil, unlinked, movedName }]: [
    number,
    NameState,
  ]): boolean =>
    !nameLog &&
    !archiveUntil &&
    (gone ? !unlinked && !isScratch(movedName.toString('latin1'), 1) : !ordinary || since > 0);
  // A rename to a name that keeps no history always marks the old name as ordinary, so then the mark says nothing.
  const leftAtOnce = (
    node: number,
    name: Name,
    [time, { ordinary, movedTo, movedName }]: [number, NameState],
  ): boolean => {
    if (ordinary && !nameLogs.state(movedTo, movedName.toString('latin1'), time).gone) return false;
    const before = nameLogs.state(node, name, time - 1);
    return before.gone || savedJustBefore(parts, { node, until: time - 1 }, name, before, time) !== undefined;
  };

  const found: FormerName[] = [];
  for (const { node: nameLog } of all.filter(({ kind }) => kind === 'nameLog')) {
    for (const [name, last] of nameLogs.states({ node: nameLog, until: Infinity })) {
      // A temporary name that is not listed is erased with the versions of the name that its files went to.
      if (!last.archive || (last.gone && !wasOrdinary(nameLogs, { node: nameLog, until: Infinity }, name, last)))
        continue;
      const changes = [...nameLogs.changes(nameLog, name)];
      const moves = changes.filter((change) => change[1].archive && arrivedUnversioned(change));
      if (moves.length === 0 || isPurged(nameLog, name)) continue;
      const contents = moves.flatMap(([time, { archive }]) => archives.latest(archive, time)?.[1].content ?? []);
      const allMoved = last.gone && moves.length === changes.filter(([, { gone, archive }]) => gone && archive).length;
      found.push({
        nameLog,
        name,
        archive: last.archive,
        contents,
        isTemporary: allMoved && changes.every(isOfTemporary) && moves.every((move) => leftAtOnce(nameLog, name, move)),
      });
    }
  }
  return found;
}
