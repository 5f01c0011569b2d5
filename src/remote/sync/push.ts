/** The push: turns the events of a remote's subscription into batches, and appends each to the remote's log. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Progress } from '../../async/progress.js';
import { codeOf, YoreError } from '../../errors.js';
import { wallMicros } from '../../os/clock.js';
import { ROOT_INODE } from '../../volume/file-system.js';
import { BLANK_ENTRY, type Entry } from '../format/records.js';
import type { Replica } from '../state/replica.js';
import { Uploader } from '../state/uploader.js';
import { Batch, MOST_RECORDS, SkippedEvents } from './batch.js';
import { readCut } from './cut.js';
import { expandEvents, narrowEvents } from './expand-events.js';
import { finishMoves } from './moved-marks.js';
import { WholeVolume } from './whole-volume.js';
import { beginClaim, noteReliance, reliesOn } from '../lazy/claims.js';
import { rescueStrays } from '../lazy/strays.js';

const MOST_TRIES = 100;
const BACKOFF_MS = 10;
const MOST_BACKOFF_MS = 2000;
/** Another pass over the backlog is worth making if the last one left at most this share of it. */
const MOST_LEFT_BY_PASS = 0.75;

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
    const evicts = reliesOn(remoteState);
    const earlier = remoteState.record.earlier.filter(({ count }) => count > applied);
    const device = {
      id,
      label,
      applied,
      earlier,
      syncs,
      evicts,
      root,
      time: wallMicros(),
      intent: await replica.intent(),
    };
    const isIn = await remote.log.append(replica, asDevice ? { ...entry, device } : entry);
    if (isIn && replica.generation === generation + Number(asDevice)) return;
    if (replica.generation !== generation)
      throw new YoreError('ESTALE', 'The remote kept changing during the push. Try again.');
    await sleep(Math.random() * Math.min(BACKOFF_MS * 2 ** tries, MOST_BACKOFF_MS));
  }
  throw new YoreError('EBUSY', 'Other devices kept writing to the remote. Try again when they are quieter.');
}

/**
 * Makes the remote equal to the volume at one moment. A large backlog goes ahead in batches, while programs go on
 * writing, and a cut then sends what is left. Call `log.confirm(replica)` just before, so that the replica is at the end
 * of the log.
 */
export async function push(replica: Replica, progress?: Progress): Promise<PushReport> {
  // After this push the remote has every evicted content, whichever URL it was evicted to.
  if (replica.remoteState.volume.evictions.bytes > 0) noteReliance(replica.remoteState);
  const [pushing, endClaim] = [new Push(replica, progress), beginClaim(replica.remoteState)];
  await finishMoves(replica);
  await replica.provisional.resendAbandoned();
  for (let restarts = 0; ; restarts++) {
    try {
      await pushing.sendBacklog();
      await pushing.sendCut();
      break;
    } catch (error) {
      // A version was dropped here meanwhile, or a collection may have dropped what the batch builds on.
      if (codeOf(error) !== 'ESTALE' || restarts >= MOST_TRIES) throw error;
    }
  }
  endClaim();
  replica.remoteState.amend({ pushedAt: Date.now() });
  return pushing.report;
}

class Push {
  readonly report: PushReport = { versions: 0, paths: 0, damaged: 0 };
  private readonly skipped = new SkippedEvents();
  private readonly wholeVolume: WholeVolume;
  private sentEvents = 0;

  constructor(
    private readonly replica: Replica,
    private readonly progress?: Progress,
  ) {
    this.wholeVolume = new WholeVolume(replica, this.skipped);
  }

  /**
   * Sends batches until the rest fits in one, which keeps the cut small, since that is held in memory. It works in
   * passes, and stops early if programs add events nearly as fast as a pass sends them.
   */
  async sendBacklog(): Promise<void> {
    const { remoteState, slicer } = this.replica;
    const { subscription } = remoteState;
    const { wholeVolume } = this;
    await wholeVolume.send((batch) =>
      this.send(batch, false, Math.max(wholeVolume.size, this.sentEvents + MOST_RECORDS)),
    );
    for (let before = Infinity; ;) {
      for (const steps = expandEvents(remoteState); !steps.next().done;) await slicer.pause();
      const backlog = subscription.size();
      if (backlog <= MOST_RECORDS || backlog > before * MOST_LEFT_BY_PASS) return;
      before = backlog;
      for (let left = backlog; left > 0 && subscription.size() > MOST_RECORDS;) {
        const batch = new Batch(remoteState, this.skipped);
        batch.fill(narrowEvents(remoteState, this.skipped));
        if (batch.eventCount === 0) break;
        await this.send(batch, false);
        batch.finish();
        left -= batch.eventCount;
      }
    }
  }

  async sendCut(): Promise<void> {
    const { remoteState, slicer } = this.replica;
    let batches: Batch[];
    do {
      await rescueStrays(remoteState.volume, slicer);
      batches = await readCut(remoteState, this.skipped, slicer);
    } while (remoteState.volume.evictions.mayHaveStrays);
    const total = batches.reduce((sum, { eventCount }) => sum + eventCount, this.sentEvents);
    for (const batch of batches) await this.send(batch, batch === batches.at(-1), total);
    // Two batches may have read the same event, and it is the later reading that decides whether that is finished.
    for (const batch of batches.toReversed()) {
      batch.finish();
      await slicer.pause();
    }
  }

  private async send(batch: Batch, complete: boolean, total?: number): Promise<void> {
    const { replica, report } = this;
    const { record, subscription } = replica.remoteState;
    this.progress?.(this.sentEvents, total ?? this.sentEvents + subscription.size());
    if (!batch.isEmpty || (complete && record.unfinished.includes(record.device))) {
      const uploader = new Uploader(replica, (blobs) => commit(replica, { ...BLANK_ENTRY, blobs }));
      const entry = await batch.send(uploader, complete);
      await commit(replica, entry);
      report.versions += entry.versions.filter(({ version }) => version).length;
      report.paths += entry.updates.length;
      report.damaged += batch.damaged.size;
    }
    this.sentEvents += batch.eventCount;
    await replica.slicer.pause();
  }
}
