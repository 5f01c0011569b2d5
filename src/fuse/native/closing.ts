import { performance } from 'node:perf_hooks';
import type { OpenFile } from '../open-files.js';

/** How long after a flush its release may still be on the way, on a busy machine. */
const RELEASE_WAIT_MS = 250;
/**
 * The wait for a handle whose release has failed to come before, such as a log that child processes inherit and close.
 */
const SHORT_WAIT_MS = 10;

interface Flush {
  readonly deadline: number;
  readonly waiters: (() => void)[];
}

/**
 * Files that were flushed, and so may have been closed. libfuse's threads race each other, so a release can reach us
 * after calls that were made once close(2) had returned. Calls that depend on the release wait here. The wait is
 * bounded, since the flush may have been of a duplicate descriptor, with no release to follow.
 */
export class ClosingFiles {
  private readonly flushes = new Map<OpenFile, Flush>();
  private readonly longLived = new WeakSet<OpenFile>();

  flushed(file: OpenFile): void {
    const waitMs = this.longLived.has(file) ? SHORT_WAIT_MS : RELEASE_WAIT_MS;
    this.flushes.set(file, { deadline: performance.now() + waitMs, waiters: this.flushes.get(file)?.waiters ?? [] });
  }

  /**
   * Ends the wait for a file. Call it at the file's release, or at a write, which shows that the file is still open.
   */
  finishFlush(file: OpenFile): void {
    const flush = this.flushes.get(file);
    this.flushes.delete(file);
    flush?.waiters.forEach((wake) => wake());
  }

  /** Returns undefined if there is nothing to wait for. */
  wait(matters: (file: OpenFile) => boolean): Promise<unknown> | undefined {
    const waits = [...this.flushes].filter(([file]) => matters(file)).map(([file, flush]) => this.waitFor(file, flush));
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  private waitFor(file: OpenFile, flush: Flush): Promise<void> {
    return new Promise((resolve) => {
      const giveUp = (): void => {
        this.longLived.add(file);
        if (this.flushes.get(file) === flush) this.finishFlush(file);
        resolve();
      };
      // Timers run before I/O, so after a long pause of this thread a release that has arrived is handled first.
      const timer = setTimeout(() => setImmediate(giveUp), Math.max(0, flush.deadline - performance.now()));
      flush.waiters.push(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
