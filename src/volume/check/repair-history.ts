/** The parts of a repair that concern name logs and archives. */
import { versionsKey } from '../../archive/well-known-nodes.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { LINK } from '../../store/minor.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { ROOT_INODE } from '../file-system.js';
import { walkHistory } from '../history/history-walk.js';
import { stateFor } from '../history/version-recorder.js';
import { UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFDIR, S_IFREG } from '../modes.js';
import type { Parts } from '../parts.js';
import { nameLogKey, nameLogLinkKey, timelineKey } from '../records/well-known-nodes.js';
import { nodesWith } from './census.js';
import { type LostAndFound, PRIVATE_OWNER, type RepairStep } from './lost-and-found.js';
import type { FoundNames } from './repair-files.js';

/** Makes every name log and archive that exists or is referred to readable. Returns those that lost entries. */
export async function repairLists(parts: Parts, slicer: TimeSlicer): Promise<Set<number>> {
  const { store, nameLogs } = parts;
  const repaired = new Set<number>();
  const archives = new Set(await nodesWith(parts, versionsKey));
  const all = new Set([...(await nodesWith(parts, nameLogKey)), ...(await nodesWith(parts, timelineKey))]);
  for (const folder of await nodesWith(parts, nameLogLinkKey)) all.add(nameLogs.of(folder));
  for (const nameLog of all) {
    if (nameLogs.repair(nameLog)) repaired.add(nameLog);
    if (nameLogs.get(nameLog).folder === ROOT_INODE && !store.get(nameLogLinkKey(ROOT_INODE), LINK))
      nameLogs.assign(ROOT_INODE, nameLog);
    if (nameLogs.get(nameLog).parent) all.add(nameLogs.get(nameLog).parent);
    for (const [name] of nameLogs.states({ node: nameLog, until: Infinity })) {
      for (const [, state] of nameLogs.changes(nameLog, name)) {
        if (state.archive) archives.add(state.archive);
        for (const other of [state.nameLog, state.movedTo]) if (other) all.add(other);
      }
      await slicer.pause();
    }
  }
  for (const archive of archives) {
    if (repairDirectory(store, versionsKey(archive), 'sequence')) repaired.add(archive);
    await slicer.pause();
  }
  return repaired;
}

function reachable({ nameLogs }: Parts): Set<number> {
  return new Set(Array.from(walkHistory(nameLogs), ({ node }) => node));
}

/**
 * Records each live name that its name log lacks. A file gets back an unreachable archive whose last version is its
 * content, if there is one.
 */
export async function relinkNames(parts: Parts, found: FoundNames, slicer: TimeSlicer): Promise<void> {
  const { store, inodes, nameLogs, archives, recorder } = parts;
  const reached = reachable(parts);
  const unreachable = new Map<number | undefined, number>();
  for (const archive of await nodesWith(parts, versionsKey)) {
    if (!reached.has(archive)) unreachable.set(archives.latest(archive)?.[1].content, archive);
  }
  for (const [ino, { dirents }] of found) {
    const inode = inodes.get(ino);
    for (const dirent of dirents) {
      const nameLog = nameLogs.of(dirent.folder);
      const before = nameLogs.state(nameLog, dirent.name);
      const inside = isFolder(inode) ? { nameLog: nameLogs.of(ino), nameLogUntil: 0 } : undefined;
      if (!before.gone && (!inside || inside.nameLog === before.nameLog)) continue;
      if (!inside && !recorder.isTracked(dirent, inode)) continue;
      store.transact(() => {
        const change = recorder.change({ program: 'yore' });
        const own = (): number =>
          unreachable.get(inode.content) ?? recorder.folders.ownArchive(before) ?? archives.create();
        const versions = isFile(inode) ? { archive: own(), archiveUntil: 0 } : undefined;
        nameLogs.record(nameLog, dirent.name, change.time, {
          ...stateFor(before, inode, change),
          ...inside,
          ...versions,
          ordinary: true,
        });
        if (versions) unreachable.delete(inode.content);
      });
    }
    await slicer.pause();
  }
}

/** Gives each name log and archive that no name refers to any more a name in the history of lost+found. */
export async function adoptHistories(parts: Parts, lostAndFound: LostAndFound, steps: RepairStep[]): Promise<void> {
  const { store, nameLogs, archives, recorder } = parts;
  const adopt = (node: number, reference: object): void => {
    const { folder, path } = lostAndFound.ensureFolder();
    const state = { ...UNUSED, ...PRIVATE_OWNER, ordinary: true, ...reference };
    store.transact(() => nameLogs.record(nameLogs.of(folder), `#${node}`, recorder.change().time, state));
    steps.push({ action: 'salvaged', path: `${path}/.versions/#${node}`, detail: 'a history whose name is not known' });
  };
  let reached = reachable(parts);
  for (const nameLog of await nodesWith(parts, nameLogKey)) {
    if (reached.has(nameLog) || nameLogs.isEmpty(nameLog)) continue;
    nameLogs.update(nameLog, { folder: 0, parent: nameLogs.of(lostAndFound.ensureFolder().folder) });
    adopt(nameLog, { mode: S_IFDIR | 0o700, nameLog });
    reached = reachable(parts);
  }
  for (const archive of await nodesWith(parts, versionsKey)) {
    if (!reached.has(archive) && archives.latest(archive)) adopt(archive, { mode: S_IFREG | 0o600, archive });
  }
}
