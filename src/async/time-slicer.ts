import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Store } from '../store/store.js';

const SLICE_MS = 5;

/** Lets long work share the thread with requests. Awaiting `pause` costs next to nothing until a slice is used up. */
export class TimeSlicer {
  private sliceEnd = performance.now() + SLICE_MS;

  constructor(
    private readonly store: Store,
    private readonly signal?: AbortSignal,
  ) {}

  pause(): Promise<void> | undefined {
    return performance.now() < this.sliceEnd ? undefined : this.giveWay();
  }

  private async giveWay(): Promise<void> {
    await nextTurn();
    while (this.store.stall) await this.store.stall;
    this.signal?.throwIfAborted();
    this.sliceEnd = performance.now() + SLICE_MS;
  }
}
