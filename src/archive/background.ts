import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../errors.js';
import type { Archives } from './archives.js';
import { DEFAULT_CLUSTER_LENGTH, Differ } from './differ.js';
import { WorkerClient } from './worker/client.js';

const POLL_MS = 1000;
const RETRY_MS = 30_000;

export interface BackgroundOptions {
  /** The most versions in one cluster. */
  readonly clusterLength?: number;
}

export type Progress = (done: number, total: number) => void;

/** Shrinks what saves left as it came: by itself once started, or on demand. */
export class Background {
  private readonly worker = new WorkerClient();
  private readonly differ: Differ;
  private readonly stopping = new AbortController();
  private turns: Promise<unknown> = Promise.resolve();
  private loop: Promise<void> | undefined;

  constructor(
    private readonly archives: Archives,
    { clusterLength = DEFAULT_CLUSTER_LENGTH }: BackgroundOptions = {},
  ) {
    this.differ = new Differ(archives, this.worker, clusterLength);
  }

  /** How many pieces of work wait. */
  get pending(): number {
    return this.archives.store.counter('backlog');
  }

  start(): void {
    this.loop ??= this.run();
  }

  /** Does all the work that waits, and gives the space that it frees back to the disk. */
  async finish(progress?: Progress): Promise<void> {
    const total = this.pending;
    while (await this.step()) progress?.(Math.max(0, total - this.pending), total);
    await this.archives.store.compact();
  }

  /** Runs `work` between two steps. */
  pausedFor<T>(work: () => Promise<T>): Promise<T> {
    const turn = this.turns.then(work);
    this.turns = turn.catch(() => undefined);
    return turn;
  }

  /** Aborted when the background is told to stop. Whatever it is paused for should heed that. */
  get signal(): AbortSignal {
    return this.stopping.signal;
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.worker.stop();
    await Promise.all([this.loop, this.turns]);
    await this.worker.stop();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (let pause = POLL_MS; !signal.aborted;) {
      try {
        await sleep(pause, undefined, { signal, ref: false });
        pause = (await this.step()) ? 0 : POLL_MS;
      } catch (error) {
        if (!signal.aborted) this.archives.store.log(`background work will be tried again: ${messageOf(error)}`);
        pause = RETRY_MS;
      }
    }
  }

  private step(): Promise<boolean> {
    return this.pausedFor(async () => {
      await nextTurn();
      await this.archives.store.stall;
      this.stopping.signal.throwIfAborted();
      return this.differ.step();
    });
  }
}
