/** The push: turns the events of a remote's subscription into batches, and appends each to the remote's log. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../../async/progress.js';
import { codeOf, YoreError } from '../../errors.js';
import { wallMicros } from '../../os/clock.js';
import { ROOT_INODE } from '../../volume/file-system.js';
import { BLANK_ENTRY, type Entry } from '../format/records.js';
import type { Replica } from '../state/replica.js';
import { Uploader } from '../state/uploader.js';
import { Batch } from './batch.js';
import { expandNextEvent } from './expand-events.js';

const MOST_TRIES = 100;
const BACKOFF_MS = 10;
const MOST_BACKOFF_MS = 2000;

export interface PushReport {
  /** The numbers of version records and of changed paths that were sent. */
  versions: number;
  paths: number;
  /** The number of contents that were not sent because they are damaged in this store. */
  damaged: number;
}

/**
 * Appends an entry to the log, and retries while other devices win the race. Throws ESTALE if the entry's batch must be
 * made again.
 */
export async function commit(replica: Replica, entry: Entry, asDevice = true): Promise<void> {
  const { remoteState, remote, generation } = replica;
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const { device: id, label, applied, syncs } = remoteState.record;
    const root = remoteState.volume.historyRecords.nameLogs.of(ROOT_INODE);
    const device = { id, label, applied, syncs, root, time: wallMicros(), intent: await replica.intent() };
    const isIn = await remote.log.append(replica, asDevice ? { ...entry, device } : entry);
    if (isIn && replica.generation === generation + Number(asDevice)) return;
    if (replica.generation !== generation)
      throw new YoreError('ESTALE', 'The remote kept changing during the push. Try again.');
    await sleep(Math.random() * Math.min(BACKOFF_MS * 2 ** tries, MOST_BACKOFF_MS));
  }
  throw new YoreError('EBUSY', 'Other devices kept writing to the remote. Try again when they are quieter.');
}

/**
 * Sends batches until one has emptied the subscription. Call `log.confirm(replica)` just before, so that the replica is
 * at the end of the log.
 */
export async function push(replica: Replica, progress?: Progress): Promise<PushReport> {
  const { remoteState, slicer } = replica;
  const report = { versions: 0, paths: 0, damaged: 0 };
  const skippedEvents = new Set<string>();
  for (let [isDone, restarts, most] = [false, 0, 0]; !isDone;) {
    for (let step; (step = expandNextEvent(remoteState, slicer));) await step;
    most = Math.max(most, remoteState.subscription.size());
    progress?.(most - remoteState.subscription.size(), most);
    const batch = new Batch(remoteState, skippedEvents);
    try {
      if (!batch.isEmpty || (batch.isLast && remoteState.record.unfinished.includes(remoteState.record.device))) {
        const entry = await batch.send(new Uploader(replica, (blobs) => commit(replica, { ...BLANK_ENTRY, blobs })));
        await commit(replica, entry);
        report.versions += entry.versions.filter(({ version }) => version).length;
        report.paths += entry.updates.length;
        report.damaged += batch.damaged.size;
      }
      batch.finish();
      isDone = batch.isLast;
      await slicer.pause();
    } catch (error) {
      // A version was dropped here meanwhile, or a collection may have dropped what the batch builds on.
      if (codeOf(error) !== 'ESTALE' || ++restarts > MOST_TRIES) throw error;
    }
  }
  remoteState.amend({ pushedAt: Date.now() });
  return report;
}
