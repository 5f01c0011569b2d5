import fs from 'node:fs';
import { NotReady, YoreError } from '../../errors.js';
import type { Data, View } from '../../store/minor.js';
import type { ContentProvider } from '../provider.js';
import { OPERATION_MODULE } from '../well-known-nodes.js';

/** A replayed file is dropped when it has not been read for this long. */
const IDLE_MS = 120_000;
/** While the replayed files hold more than this, `SHORT_IDLE_MS` applies instead. */
const MOST_BYTES = 1024 ** 3;
const SHORT_IDLE_MS = 10_000;

/** Runs operations again. src/replay implements it, and the daemon sets it as `Replayed.replayer`. */
export interface Replayer {
  /** Replays the operation that made a content, and hands its verified outputs to `Replayed.keep`. */
  load(content: number): Promise<void>;
}

export function isByOperation({ view }: Data): boolean {
  return view?.module === OPERATION_MODULE;
}

/** A content that is stored only as the operation that made it. The view's offset is the content's own node. */
export function byOperation(content: number, length: number): Data {
  return { length, view: { module: OPERATION_MODULE, sources: [], offset: content } };
}

/**
 * The provider of contents that are stored by operation. It fetches a content by replaying the operation, and serves
 * reads from the temporary file that the replay made.
 */
export class Replayed implements ContentProvider {
  readonly id = OPERATION_MODULE;
  replayer: Replayer | undefined;
  /** Set by the volume, which keeps the records of operations. */
  needs: (content: number) => number[] = () => [];
  private readonly files = new Map<number, { fd: number; length: number; readAt: number }>();
  private timer: NodeJS.Timeout | undefined;

  read({ offset: content = 0 }: View, _length: number, offset: number, out: Buffer): void {
    const file = this.files.get(content);
    if (!file)
      throw new NotReady(() => this.fetch(content), 'the version is stored as an operation, and has not been replayed');
    file.readAt = performance.now();
    if (fs.readSync(file.fd, out, 0, out.length, offset) < out.length)
      throw new YoreError('EIO', 'a replayed file is cut short');
  }

  has(content: number): boolean {
    return this.files.has(content);
  }

  async fetch(content: number): Promise<void> {
    const file = this.files.get(content);
    if (file) return void (file.readAt = performance.now());
    if (!this.replayer)
      throw new YoreError('REPLAY_FAILED', "This version is stored as an operation. Run 'yore materialize' first.");
    await this.replayer.load(content);
  }

  /** Takes over the descriptor of a file that holds a content's bytes. */
  keep(content: number, fd: number, length: number): void {
    if (this.files.has(content)) return fs.closeSync(fd);
    this.files.set(content, { fd, length, readAt: performance.now() });
    this.timer ??= setInterval(() => this.evict(), SHORT_IDLE_MS).unref();
  }

  close(): void {
    for (const { fd } of this.files.values()) fs.closeSync(fd);
    this.files.clear();
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private evict(): void {
    const bytes = [...this.files.values()].reduce((sum, { length }) => sum + length, 0);
    for (const [content, { fd, readAt }] of this.files) {
      if (performance.now() - readAt < (bytes > MOST_BYTES ? SHORT_IDLE_MS : IDLE_MS)) continue;
      this.files.delete(content);
      fs.closeSync(fd);
    }
    if (this.files.size === 0) this.close();
  }
}
