import type { Name } from '../volume/file-system.js';
import type { Pausing } from '../volume/walk.js';
import type { Matcher } from './matcher.js';
import type { Passage } from './passages.js';

const BATCH_BYTES = 1024 * 1024;
const BATCH_STEPS = 1000;
/** A batch that fills slowly is sent early, so that results keep coming. */
const BATCH_MS = 100;

/** A passage to match, if any, and what to do once it and all before it have been matched. */
export interface Step {
  readonly passage?: Passage;
  /** Names the passage in an error. */
  readonly describe?: () => string;
  readonly done: (lines: readonly Name[]) => Promise<void> | void;
}

/** Sends passages to the matcher in batches. One batch is matched while the next is read, and no more are held. */
export class Pipeline {
  private filling: Step[] = [];
  private sent: Step[] = [];
  private bytes = 0;
  private due = performance.now() + BATCH_MS;

  constructor(
    private readonly matcher: Matcher,
    private readonly pausing: Pausing,
  ) {}

  async add(step: Step): Promise<void> {
    this.filling.push(step);
    this.bytes += step.passage?.bytes.length ?? 0;
    const isFull = this.bytes >= BATCH_BYTES || this.filling.length >= BATCH_STEPS;
    await (isFull || performance.now() > this.due ? this.advance() : this.pausing.pause());
  }

  /** Resolves once every step so far is done. */
  async drain(): Promise<void> {
    while (this.filling.length + this.sent.length > 0) await this.advance();
  }

  private async advance(): Promise<void> {
    const steps = this.sent;
    const describe = (index: number): string => steps.filter(({ passage }) => passage)[index]?.describe?.() ?? 'a file';
    const answers = steps.length > 0 ? await this.matcher.finish(this.pausing, describe) : [];
    [this.sent, this.filling, this.bytes] = [this.filling, [], 0];
    if (this.sent.length > 0) this.matcher.start(this.sent.flatMap(({ passage }) => passage ?? []));
    let next = 0;
    for (const { passage, done } of steps) await done(passage ? answers[next++]! : []);
    this.due = performance.now() + BATCH_MS;
  }
}
