import { setImmediate as yieldToEventLoop } from 'node:timers/promises';

const SLICE_MS = 5;

/** A store, as far as long work needs one. */
export interface Stalling {
  /** Defined while writers must wait for the disk to catch up. Resolves when they should check again. */
  readonly stall: Promise<void> | undefined;
}

/** Lets long work share the thread with requests. Awaiting `pause` costs next to nothing until a slice is used up. */
export class TimeSlicer {
  private sliceEnd = performance.now() + SLICE_MS;

  constructor(
    private readonly store: Stalling,
    private readonly signal?: AbortSignal,
  ) {}

  pause(): Promise<void> | undefined {
    return performance.now() < this.sliceEnd ? undefined : this.yieldSlice();
  }

  private async yieldSlice(): Promise<void> {
    await yieldToEventLoop();
    while (this.store.stall) await this.store.stall;
    this.signal?.throwIfAborted();
    this.sliceEnd = performance.now() + SLICE_MS;
  }
}
