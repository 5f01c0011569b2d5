import type { TimeSlicer } from '../async/time-slicer.js';
import type { Pausing } from '../volume/walk.js';
import type { Deliver, Finding } from './types.js';

const DELIVERY_MS = 100;
const MOST_FINDINGS = 256;

/** Gathers a search's findings, and delivers them when the search pauses. A slow reader makes the pause long. */
export class Outbox<Found> implements Pausing {
  private findings: Finding<Found>[] = [];
  private due = 0;

  constructor(
    private readonly deliver: Deliver<Found>,
    private readonly slicer: TimeSlicer,
  ) {}

  add(finding: Finding<Found>): void {
    this.findings.push(finding);
  }

  /** Throws if the reader has gone, or the volume is closing. */
  pause(): Promise<void> | undefined {
    if (this.findings.length < MOST_FINDINGS && performance.now() < this.due) return this.slicer.pause();
    return this.flush().then(() => this.slicer.pause());
  }

  async flush(): Promise<void> {
    const { findings } = this;
    this.findings = [];
    await this.deliver(findings);
    this.due = performance.now() + DELIVERY_MS;
  }
}
