/** The end of a push: everything that the remote still lacks, as it is at one moment. */
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../../volume/file-system.js';
import type { RemoteState } from '../state/remote-state.js';
import { Batch, type SkippedEvents } from './batch.js';
import { expandEvents, narrowEvents } from './expand-events.js';

/** How many events the first round handles between two pauses. */
const FIRST_STRIDE = 500;

/**
 * Reads all the events of a subscription into batches, which together make the remote equal to the volume at the moment
 * when this returns. It makes no request to the remote, so however slow that is, later changes belong to the next push.
 *
 * Programs go on writing during its pauses, so it works in rounds, each of which reads what changed during the one
 * before. Each round pauses half as often, so even a program that never rests is overtaken. The last has no pause.
 */
export async function readCut(remoteState: RemoteState, skipped: SkippedEvents, slicer: TimeSlicer): Promise<Batch[]> {
  const { subscription, volume } = remoteState;
  skipped.beginCut();
  const batchOfPath = new Map<Name, Batch>();
  const batches = [new Batch(remoteState, skipped, batchOfPath)];

  /** Yields the number of events that each step has handled. */
  function* round(isFirst: boolean): Generator<number> {
    yield* expandEvents(remoteState);
    // The first round also reads the events that an interrupted push had taken.
    for (const event of [...narrowEvents(remoteState, skipped, { onlyWaiting: !isFirst })]) {
      if (batches.at(-1)!.isFull) batches.push(new Batch(remoteState, skipped, batchOfPath));
      subscription.take(event);
      batches.at(-1)!.read(event);
      yield 1;
    }
  }

  for (let [stride, hasPaused] = [FIRST_STRIDE, true]; hasPaused; stride *= 2) {
    hasPaused = false;
    let handled = 0;
    for (const events of round(stride === FIRST_STRIDE)) {
      if ((handled += events) < stride) continue;
      [handled, hasPaused] = [0, true];
      await slicer.pause();
    }
  }
  // These versions go with this push, so they need not bring on another.
  volume.changes.asOwnChange(() => volume.pendingSaves.saveOpenFiles());
  // A round adds events of its own when it records a file that is no longer ignored.
  for (let hasWorked = true; hasWorked;) hasWorked = [...round(false)].length > 0;
  for (const batch of batches.slice(0, -1)) batch.handOver(batches.at(-1)!);
  return batches;
}
