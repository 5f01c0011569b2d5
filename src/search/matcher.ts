import { createRequire } from 'node:module';
import { Worker } from 'node:worker_threads';
import { messageOf, YoreError } from '../errors.js';
import type { Name } from '../volume/file-system.js';
import type { Pausing } from '../volume/walk.js';
import { LineFinder } from './lines.js';
import type { Batch, Setup } from './matcher-thread.js';
import type { Passage } from './passages.js';
import { needleOf, sift } from './sieve.js';
import type { Patterns } from './types.js';

const TICK_MS = 100;
/** Plain text cannot backtrack, and is found in this many bytes sooner than the thread could be asked. */
const QUICK_BYTES = 64 * 1024;
/** How long one batch may take. An ordinary pattern needs a few milliseconds. */
export const PATIENCE_MS = 10_000;

/**
 * Matches on a thread of its own, which can be ended at any point. So no pattern holds up the thread that serves the
 * mount. It takes one batch at a time: `start`, then `finish`.
 */
export class Matcher {
  private readonly position = new Int32Array(new SharedArrayBuffer(4));
  private readonly setup: Setup;
  private readonly finder: LineFinder;
  /** Defined if passages can be sifted. */
  private readonly needle: Buffer | undefined;
  private worker: Worker | undefined;
  private shared = Buffer.from(new SharedArrayBuffer(0));
  private answer: Name[][] | undefined;
  private failure: unknown;
  private wake: (() => void) | undefined;

  constructor(
    { patterns, ignoreCase, fixed, wholeWords }: Patterns,
    onlyFirst: boolean,
    private readonly patienceMs = PATIENCE_MS,
  ) {
    this.setup = { patterns: { patterns, ignoreCase, fixed, wholeWords }, onlyFirst, position: this.position };
    this.finder = new LineFinder(this.setup.patterns, onlyFirst);
    const needle = ignoreCase ? undefined : needleOf(this.setup.patterns);
    this.needle = needle === undefined ? undefined : Buffer.from(needle);
    // The thread starts up while the first batch is read.
    if (!this.needle) this.worker = this.startThread();
  }

  start(whole: readonly Passage[]): void {
    const { needle } = this;
    const passages = needle ? whole.map((passage) => sift(passage, needle)) : whole;
    const length = passages.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const isQuick = needle !== undefined && length <= QUICK_BYTES;
    this.answer = isQuick ? passages.map((passage) => this.finder.linesIn(passage)) : undefined;
    if (isQuick) return;
    if (this.shared.length < length) this.shared = Buffer.from(new SharedArrayBuffer(2 * length));
    passages.reduce((offset, { bytes }) => offset + bytes.copy(this.shared, offset), 0);
    (this.worker ??= this.startThread()).postMessage({
      buffer: this.shared.buffer,
      passages: passages.map(({ bytes, ...cuts }) => ({ length: bytes.length, ...cuts })),
    } satisfies Batch);
  }

  /**
   * The matching lines of each passage. It pauses on `pausing` while it waits, and so ends with what that throws.
   * `describe` names the passage with an index, for the error about a pattern that takes too long.
   */
  async finish(pausing: Pausing, describe: (index: number) => string): Promise<Name[][]> {
    // Ticks are counted, and not the time that has passed, since the process may have been suspended meanwhile.
    for (let waited = 0; !this.answer; waited += TICK_MS) {
      if (this.failure) throw this.explain(this.failure);
      if (waited >= this.patienceMs) throw this.tooSlow(describe(Atomics.load(this.position, 0)));
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, TICK_MS);
        this.wake = (): void => (clearTimeout(timer), resolve());
      });
      await pausing.pause();
    }
    return this.answer;
  }

  async close(): Promise<void> {
    await this.worker?.terminate();
  }

  private startThread(): Worker {
    const file = createRequire(import.meta.url).resolve('#matcher');
    const worker = new Worker(file, { execArgv: [], workerData: this.setup });
    worker.on('message', (answer: Name[][]) => ((this.answer = answer), this.wake?.()));
    worker.on('error', (error) => ((this.failure = error), this.wake?.()));
    // A search that waits for its reader must not keep a daemon from ending.
    worker.unref();
    return worker;
  }

  private tooSlow(where: string): YoreError {
    const advice = 'It backtracks too much. Avoid nested repeats such as (a+)+ and a leading .*, or use -F.';
    return new YoreError('USAGE', `The pattern was stopped after ${this.patienceMs / 1000} s in ${where}.\n${advice}`);
  }

  private explain(cause: unknown): YoreError {
    return cause instanceof RangeError || cause instanceof SyntaxError
      ? new YoreError('USAGE', 'The pattern needs too much memory. Make it simpler, or use -F.', { cause })
      : new YoreError('EIO', `The search failed: ${messageOf(cause)}`, { cause });
  }
}
