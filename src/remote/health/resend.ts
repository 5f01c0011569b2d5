/**
 * Sends again the updates that this device has synced, and that the log has lost. Each goes with the vector that it
 * had, so it replaces what it replaced before, and yields to whatever another device has built on it since.
 */
import { codeOf, NotReady } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import { isFile } from '../../volume/modes.js';
import { BLANK_ENTRY, keyOf, type Mark, RemoteDamage, type Update } from '../format/records.js';
import { contentOf, covers, isDeletion, winnerOf } from '../format/siblings.js';
import { sendAgain } from '../state/renewal.js';
import type { Replica } from '../state/replica.js';
import { type Source, Uploader } from '../state/uploader.js';
import { commit } from '../sync/push.js';
import { readLog } from './read-log.js';

const IN_ONE_ENTRY = 1000;
const MOST_TRIES = 100;

/** The synced updates that no update in the log covers. */
async function lostUpdates({ remote, remoteState, slicer }: Replica): Promise<Update[]> {
  const nameOf = ({ path, device }: Update): string => `${keyOf(path)}\0${device}`;
  const covered = new Set<string>();
  /** By device: what its unfinished push will cover, if that ever ends. */
  const provisional = new Map<number, Set<string>>();
  await readLog(
    remote,
    async (entry) => {
      const author = entry.device?.id ?? 0;
      if (entry.provisional && !provisional.has(author)) provisional.set(author, new Set());
      for (const update of entry.updates) {
        for (const sibling of remoteState.synced(keyOf(update.path)).siblings)
          if (covers(update, sibling)) (entry.provisional ? provisional.get(author)! : covered).add(nameOf(sibling));
        await slicer.pause();
      }
      if (!entry.complete) return;
      for (const name of provisional.get(author) ?? []) covered.add(name);
      provisional.delete(author);
    },
    ({ shared }) => shared,
  );
  const lost: Update[] = [];
  for (const [, { siblings }] of remoteState.syncedPaths()) {
    lost.push(...siblings.filter((sibling) => !covered.has(nameOf(sibling))));
    await slicer.pause();
  }
  // A folder is made before its entries, and deleted after them.
  return [...lost.filter((update) => !isDeletion(update)), ...lost.filter(isDeletion).reverse()];
}

/** Where the store may have the content `id`: as the version that was last synced, or anywhere else. */
function sourcesOf({ remoteState }: Replica, id: Buffer, mark: Mark | undefined): Source[] {
  const version = mark?.archive ? remoteState.volume.historyRecords.archives.get(mark.archive, mark.number) : undefined;
  const content = remoteState.contentOf(id);
  return [
    ...(mark && version ? [{ archive: mark.archive, number: mark.number, content: version.content }] : []),
    ...(content ? [{ archive: 0, number: 0, content }] : []),
  ];
}

/** Puts the content of an update on the remote. Returns false if the store cannot give it. */
async function upload(replica: Replica, uploader: Uploader, update: Update, path: Name): Promise<boolean> {
  const id = contentOf(update);
  if (!isFile(update) || id.length === 0 || replica.find(id)) return true;
  for (const source of sourcesOf(replica, id, replica.remoteState.synced(path).mark)) {
    const sent = await uploader.send(source).catch((error: unknown) => {
      const isUnreadable = ['DAMAGED', 'REPLAY_FAILED', 'NOT_LOCAL'].includes(codeOf(error) ?? '');
      if (!isUnreadable || error instanceof RemoteDamage || error instanceof NotReady) throw error;
    });
    if (sent?.equals(id)) return true;
  }
  return false;
}

async function send(replica: Replica, lost: readonly Update[]): Promise<void> {
  const { remoteState } = replica;
  const uploader = new Uploader(replica, (blobs) => commit(replica, { ...BLANK_ENTRY, blobs }));
  const updates: Update[] = [];
  for (const update of lost) {
    const path = keyOf(update.path);
    if (await upload(replica, uploader, update, path)) updates.push(update);
    else if (winnerOf(remoteState.synced(path).siblings)?.device === update.device) sendAgain(remoteState, path);
  }
  await commit(replica, { ...BLANK_ENTRY, provisional: true, updates, blobs: await uploader.finish() });
}

/** Records which updates the store had under its earlier ids, so that a clone of it does not add them to its history again. */
async function noteEarlierUpdates({ remoteState, slicer }: Replica): Promise<void> {
  const highest = new Map<number, number>();
  for (const [, { siblings }] of remoteState.syncedPaths()) {
    for (const { device, count } of siblings.flatMap(({ vector }) => vector))
      highest.set(device, Math.max(count, highest.get(device) ?? 0));
    await slicer.pause();
  }
  remoteState.amend({ earlier: Array.from(highest, ([device, count]) => ({ device, count })) });
}

/** Call it before a push, which completes what this sends. It does nothing unless the device has been renewed. */
export async function resendLostUpdates(replica: Replica): Promise<void> {
  const { remoteState } = replica;
  if (!remoteState.record.resends) return;
  await noteEarlierUpdates(replica);
  const lost = await lostUpdates(replica);
  for (let [done, tries] = [0, 0]; done < lost.length;) {
    try {
      await send(replica, lost.slice(done, done + IN_ONE_ENTRY));
      done += IN_ONE_ENTRY;
    } catch (error) {
      // As in a push: a version was dropped here meanwhile, or the remote was collected.
      if (!(codeOf(error) === 'ESTALE' || error instanceof NotReady) || ++tries > MOST_TRIES) throw error;
    }
  }
}
