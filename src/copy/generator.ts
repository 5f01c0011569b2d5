import { randomFillSync, randomInt } from 'node:crypto';
import { closeSync } from 'node:fs';
import { blockCount, chooseLayout, FULL_STRONG_BYTES, type Read, sumBlocks, WEAK_BYTES } from '../delta/block-sums.js';
import { readerOf } from '../plain/streams.js';
import { type Basis, findBasis } from './basis.js';
import type { Channel } from './channel.js';
import type { Entry } from './entries.js';
import type { Job } from './job.js';
import { MAX_BODY_BYTES } from './messages.js';
import type { CopyRoot } from './copy-root.js';

const SEEDS = 2 ** 28;
const SUMMED_AT_ONCE = 4 * 1024 * 1024;
const MOST_SUMS = Math.floor(MAX_BODY_BYTES / 2 / (WEAK_BYTES + FULL_STRONG_BYTES));

export interface Request {
  readonly index: number;
  readonly entry: Entry;
  readonly basis: Basis;
  readonly isRetry: boolean;
}

/**
 * Like rsync's generator: requests files, with the block sums of their old bytes, as far ahead of the answers as the
 * channel allows. Nothing else on the receiving side sends, so the receiver never waits to send, and the two directions
 * cannot block each other.
 */
export class Generator {
  /** Asked for and not answered yet, by serial number. The sender answers in order. */
  private readonly asked = new Map<number, Request>();
  private askedCount = 0;
  private answeredCount = 0;
  private unanswered = 0;
  private readonly retries: number[] = [];
  private wake: (() => void) | undefined;
  private isStopped = false;
  isFinished = false;

  constructor(
    private readonly channel: Channel,
    private readonly root: CopyRoot | undefined,
    private readonly entries: readonly Entry[],
    private readonly job: Job,
  ) {}

  async run(needed: AsyncIterable<number>): Promise<void> {
    for await (const index of needed) await this.ask(index, false);
    while (!this.isStopped && (this.unanswered > 0 || this.retries.length > 0)) {
      const index = this.retries.pop();
      await (index === undefined ? new Promise<void>((resolve) => (this.wake = resolve)) : this.ask(index, true));
    }
    this.isFinished = true;
    await this.channel.send({ kind: 'finished' });
  }

  /** The request that the next answer belongs to. The caller must later pass it to `answered`. */
  next(): Request | undefined {
    const request = this.asked.get(this.answeredCount);
    this.asked.delete(this.answeredCount++);
    return request;
  }

  answered(request: Request, retry: boolean): void {
    if (retry) this.retries.push(request.index);
    this.unanswered--;
    this.wake?.();
  }

  /** Gives up waiting for answers. */
  stop(): void {
    this.isStopped = true;
    this.wake?.();
  }

  private async ask(index: number, isRetry: boolean): Promise<void> {
    const { channel, job } = this;
    const entry = this.entries[index]!;
    let basis: Basis | undefined;
    let fd: number | undefined;
    const isOpen = await job.failures.guard(entry.path, () =>
      this.root!.at(entry.path, (folder, name) => {
        basis = findBasis(folder, name, entry, job.settings.inPlace);
        if (basis.name !== undefined) fd = folder.read(basis.name);
      }),
    );
    if (!isOpen || !basis) return;
    try {
      const layout = chooseLayout(entry.size === 0 ? 0 : basis.size, entry.size, randomInt(SEEDS), isRetry);
      this.asked.set(this.askedCount++, { index, entry, basis, isRetry });
      this.unanswered++;
      await channel.send({ kind: 'request', index, inPlace: Number(basis.method !== 'replace'), ...layout });
      const step = Math.min(MOST_SUMS, Math.ceil(SUMMED_AT_ONCE / layout.blockBytes));
      for (let block = 0, count = blockCount(layout); block < count; block += step) {
        const bytes = sumBlocks(layout, randomIfUnreadable(readerOf(fd!)), block, Math.min(block + step, count));
        await channel.send({ kind: 'sums', bytes });
        await job.pause();
      }
    } finally {
      if (fd !== undefined) closeSync(fd);
    }
  }
}

/**
 * The request has announced its sums already. An unreadable block gets random bytes, so it matches nothing and is sent.
 */
function randomIfUnreadable(read: Read): Read {
  return (offset, out) => {
    try {
      read(offset, out);
    } catch {
      randomFillSync(out);
    }
  };
}
