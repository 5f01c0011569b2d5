import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { codeOf, messageOf } from '../../errors.js';
import type { Progress } from '../../async/progress.js';
import { SerialQueue } from '../../async/serial-queue.js';
import type { Archives } from '../archives.js';
import { WorkerClient } from '../worker/client.js';
import type { Job } from './gathering.js';
import { ParityLoop } from './parity-loop.js';
import { DEFAULT_STORAGE, Rounds, type StorageSettings, type Thoroughness } from './rounds.js';

const POLL_MS = 500;
const RETRY_MS = 30_000;
/** A round starts once the volume has been quiet for QUIET_MS, or in any case once work has waited for MOST_WAIT_MS. */
const QUIET_MS = 2000;
const MOST_WAIT_MS = 15_000;
/** The volume is busy if this thread works for more than this share of the time while the background rests. */
const BUSY_SHARE = 0.25;
/** The rest after a step, as a multiple of the time that it took: a quarter of one core when busy, and else four fifths. */
const REST = { busy: 3, quiet: 0.25 };
const MOST_REST_MS = 5000;
/** This many bytes that wait to be packed count as one piece of pending work. */
const LOOSE_UNIT_BYTES = 256 * 1024;

/**
 * Turns the contents that saves stored whole into deltas and compressed packs. After `start` it works in a bounded share
 * of the time, and `finish` does all the work at once.
 */
export class Background {
  private readonly worker = new WorkerClient();
  private readonly rounds: Rounds;
  private readonly stopping = new AbortController();
  private readonly serial = new SerialQueue();
  private loop: Promise<unknown> | undefined;
  /** The routine round under way. */
  private round: Job | undefined;
  /** Whether the round under way has seen queued work. One that only looks for dead space is not pending work. */
  private roundHasWork = false;
  private busy = false;
  private busyAt = performance.now();

  constructor(
    private readonly archives: Archives,
    settings: () => StorageSettings = (): StorageSettings => DEFAULT_STORAGE,
  ) {
    this.rounds = new Rounds(archives, this.worker, settings);
  }

  /** How many pieces of work wait. */
  get pending(): number {
    return this.queued || (this.roundHasWork ? 1 : 0);
  }

  /** Aborted when the background is told to stop. Work that runs in `pausedFor` should then end. */
  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  start(): void {
    this.loop ??= Promise.all([this.run(), new ParityLoop(this.archives.store, this.signal).run()]);
  }

  /** Does all the work that waits, gives the space that it frees back to the disk, and covers the rest with parity. */
  finish(progress?: Progress, thoroughness: Thoroughness = 'compact'): Promise<void> {
    return this.pausedFor(async () => {
      await this.endRound();
      const round = this.rounds.round(thoroughness, () => false);
      try {
        for (let done = 1; await this.advance(round); done++) progress?.(done, done + this.queued / 4);
      } finally {
        await round.return();
        await this.worker.stop();
      }
    });
  }

  /** Runs `work` between two steps. */
  pausedFor<T>(work: () => Promise<T>): Promise<T> {
    return this.serial.run(work);
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.worker.close();
    await this.loop;
    await this.pausedFor(() => this.endRound().then(() => this.rounds.abandon()));
  }

  private get queued(): number {
    const { small, large } = this.rounds.loose;
    return this.archives.backlog.weight + large.weight + Math.ceil(small.weight / LOOSE_UNIT_BYTES);
  }

  private async run(): Promise<void> {
    const { store } = this.archives;
    let [changesSeen, wantedSince] = [store.changes, Infinity];
    for (let rest = POLL_MS; !this.signal.aborted;) {
      try {
        await this.rest(rest);
        rest = POLL_MS;
        const wanted = this.queued > 0 || store.changes !== changesSeen || this.rounds.isReclaimDue;
        wantedSince = wanted ? Math.min(wantedSince, performance.now()) : Infinity;
        const isTime = performance.now() - this.busyAt >= QUIET_MS || performance.now() - wantedSince >= MOST_WAIT_MS;
        if (!this.round && !(wanted && isTime)) continue;
        const start = performance.now();
        if (await this.pausedFor(() => this.stepRound())) {
          rest = Math.min(MOST_REST_MS, (performance.now() - start) * (this.busy ? REST.busy : REST.quiet));
        } else [changesSeen, wantedSince] = [this.busy ? -1 : store.changes, Infinity];
      } catch (error) {
        // A full disk is not logged, since programs that write are told of it.
        if (!this.signal.aborted && codeOf(error) !== 'ENOSPC')
          store.log(`background work will be tried again: ${messageOf(error)}`);
        rest = RETRY_MS;
      }
    }
  }

  private async rest(milliseconds: number): Promise<void> {
    const before = performance.eventLoopUtilization();
    await sleep(Math.max(2, milliseconds), undefined, { signal: this.signal, ref: false });
    this.busy = performance.eventLoopUtilization(before).utilization > BUSY_SHARE;
    if (this.busy) this.busyAt = performance.now();
  }

  /** Returns whether the routine round goes on. */
  private async stepRound(): Promise<boolean> {
    const round = (this.round ??= this.rounds.round('routine', () => this.busy));
    this.roundHasWork ||= this.queued > 0;
    let goesOn = false;
    try {
      return (goesOn = await this.advance(round));
    } finally {
      if (!goesOn) await this.endRound().then(() => this.worker.stop());
    }
  }

  private async endRound(): Promise<void> {
    await this.round?.return();
    this.round = undefined;
    this.roundHasWork = false;
  }

  private async advance(round: Job): Promise<boolean> {
    await nextTurn();
    while (this.archives.store.stall) await this.archives.store.stall;
    this.signal.throwIfAborted();
    return !(await round.next()).done;
  }
}
