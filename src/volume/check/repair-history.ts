/** The parts of a repair that concern ledgers and archives. */
import { versionsKey } from '../../archive/well-known-nodes.js';
import { mendDirectory } from '../../store/repair/directory.js';
import { LINK } from '../../store/minor.js';
import type { Pacer } from '../../async/time-slicer.js';
import { ROOT_INODE } from '../file-system.js';
import { walkHistory } from '../history/history-walk.js';
import { bearing } from '../history/version-recorder.js';
import { UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFDIR, S_IFREG } from '../modes.js';
import type { Parts } from '../parts.js';
import { ledgerKey, ledgerLinkKey, timelineKey } from '../records/well-known-nodes.js';
import { nodesWith } from './census.js';
import { type LostAndFound, PRIVATE_OWNER, type RepairStep } from './lost-and-found.js';
import type { TreeMender } from './repair-tree.js';

/** Makes every ledger and archive that exists or is referred to readable. Returns those that lost entries. */
export async function mendLists(parts: Parts, pacer: Pacer): Promise<Set<number>> {
  const { store, ledgers } = parts;
  const mended = new Set<number>();
  const archives = new Set(await nodesWith(parts, versionsKey));
  const all = new Set([...(await nodesWith(parts, ledgerKey)), ...(await nodesWith(parts, timelineKey))]);
  for (const folder of await nodesWith(parts, ledgerLinkKey)) all.add(ledgers.of(folder));
  for (const ledger of all) {
    if (ledgers.mend(ledger)) mended.add(ledger);
    if (ledgers.get(ledger).folder === ROOT_INODE && !store.get(ledgerLinkKey(ROOT_INODE), LINK))
      ledgers.assign(ROOT_INODE, ledger);
    if (ledgers.get(ledger).parent) all.add(ledgers.get(ledger).parent);
    for (const [name] of ledgers.states({ node: ledger, until: Infinity })) {
      for (const [, state] of ledgers.changes(ledger, name)) {
        if (state.archive) archives.add(state.archive);
        for (const other of [state.ledger, state.movedTo]) if (other) all.add(other);
      }
      await pacer.pause();
    }
  }
  for (const archive of archives) {
    if (mendDirectory(store, versionsKey(archive), 'sequence')) mended.add(archive);
    await pacer.pause();
  }
  return mended;
}

function reachable({ ledgers }: Parts): Set<number> {
  return new Set(Array.from(walkHistory(ledgers), ({ node }) => node));
}

/** Gives each live name a history that ends in what it holds: its own, if that has only lost its name. */
export async function relinkNames(parts: Parts, found: TreeMender['found'], pacer: Pacer): Promise<void> {
  const { store, inodes, ledgers, archives, history } = parts;
  const reached = reachable(parts);
  const strays = new Map<number | undefined, number>();
  for (const archive of await nodesWith(parts, versionsKey)) {
    if (!reached.has(archive)) strays.set(archives.latest(archive)?.[1].content, archive);
  }
  for (const [ino, { places }] of found) {
    const inode = inodes.get(ino);
    for (const place of places) {
      const ledger = ledgers.of(place.folder);
      const before = ledgers.state(ledger, place.name);
      const inside = isFolder(inode) ? { ledger: ledgers.of(ino), ledgerUntil: 0 } : undefined;
      if (!before.gone && (!inside || inside.ledger === before.ledger)) continue;
      if (!inside && !history.isTracked(place, inode)) continue;
      store.transact(() => {
        const change = history.change('yore');
        const own = (): number => strays.get(inode.content) ?? history.folders.ownArchive(before) ?? archives.create();
        const versions = isFile(inode) ? { archive: own(), archiveUntil: 0 } : undefined;
        ledgers.record(ledger, place.name, change.time, {
          ...bearing(before, inode, change),
          ...inside,
          ...versions,
          ordinary: true,
        });
        if (versions) strays.delete(inode.content);
      });
    }
    await pacer.pause();
  }
}

/** Lists the histories that no name leads to any more under lost+found. */
export async function adoptHistories(parts: Parts, lostAndFound: LostAndFound, steps: RepairStep[]): Promise<void> {
  const { store, ledgers, archives, history } = parts;
  const adopt = (node: number, reference: object): void => {
    const { folder, path } = lostAndFound.place;
    const state = { ...UNUSED, ...PRIVATE_OWNER, ordinary: true, ...reference };
    store.transact(() => ledgers.record(ledgers.of(folder), `#${node}`, history.change().time, state));
    steps.push({ action: 'salvaged', path: `${path}/.versions/#${node}`, detail: 'a history whose name is not known' });
  };
  let reached = reachable(parts);
  for (const ledger of await nodesWith(parts, ledgerKey)) {
    if (reached.has(ledger) || ledgers.isEmpty(ledger)) continue;
    ledgers.update(ledger, { folder: 0, parent: ledgers.of(lostAndFound.place.folder) });
    adopt(ledger, { mode: S_IFDIR | 0o700, ledger });
    reached = reachable(parts);
  }
  for (const archive of await nodesWith(parts, versionsKey)) {
    if (!reached.has(archive) && archives.latest(archive)) adopt(archive, { mode: S_IFREG | 0o600, archive });
  }
}
