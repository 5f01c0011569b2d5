import { performance } from 'node:perf_hooks';
import type { OpenFile } from '../open-files.js';

/** How long after a flush its release may still be on the way, on a busy machine. */
const PATIENCE_MS = 250;
/** For a handle that has outlived such a wait, such as a log that child processes inherit and close. */
const SHORT_PATIENCE_MS = 10;

interface Flush {
  readonly deadline: number;
  readonly waiters: (() => void)[];
}

/**
 * Files that were flushed, and so may have been closed. libfuse's threads race each other, so a release can reach us
 * after calls that were made once close(2) had returned. Those that depend on it wait here. The wait is bounded, since
 * the flush may have been of a duplicate descriptor, with no release to follow.
 */
export class ClosingFiles {
  private readonly flushes = new Map<OpenFile, Flush>();
  private readonly longLived = new WeakSet<OpenFile>();

  flushed(file: OpenFile): void {
    const patience = this.longLived.has(file) ? SHORT_PATIENCE_MS : PATIENCE_MS;
    this.flushes.set(file, { deadline: performance.now() + patience, waiters: this.flushes.get(file)?.waiters ?? [] });
  }

  /** The file was released, or else written, which shows that it is still open. */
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
      // Timers run before I/O, so after a long pause of this thread a release that has arrived gets its turn first.
      const timer = setTimeout(() => setImmediate(giveUp), Math.max(0, flush.deadline - performance.now()));
      flush.waiters.push(() => {
        clearTimeout(timer);
        resolve();
      });
    });
  }
}
