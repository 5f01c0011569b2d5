import { materialize } from '../../archive/materialize.js';
import { SerialQueue } from '../../async/serial-queue.js';
import { codeOf, messageOf } from '../../errors.js';
import type { Volume } from '../../volume/volume.js';
import type { Remotes } from '../remotes.js';
import { RemoteState } from '../state/remote-state.js';
import { needsClaim } from './claims.js';
import { evictToSize } from './eviction.js';
import { hasRoomFor } from './room.js';

const TICK_MS = 2000;
/** The timer's runs take at most this share of the time. */
const SHARE = 0.1;
const RETRY_MS = 60_000;
/** A file is kept once this share of it has been read, so that a look at the start of a large one downloads little. */
const READ_SHARE = 0.5;
const MOST_WATCHED_FILES = 10_000;

/**
 * The routine work of a store that has evicted contents or a `local-size`: it claims what the store has left on
 * remotes, evicts, and keeps the current files that programs read.
 */
export class Upkeep {
  private readonly runs = new SerialQueue();
  private readonly keeping = new SerialQueue();
  /** How many bytes have been read of each evicted content that a live file holds. */
  private readonly readBytes = new Map<number, number>();
  private timer: NodeJS.Timeout | undefined;
  private isStopped = false;
  private dueAt = 0;
  private changesSeen = -1;

  constructor(
    private readonly volume: Volume,
    private readonly remotes: Remotes,
  ) {}

  /** For a store that is mounted, and may be changed. */
  start(): void {
    this.timer ??= setInterval(() => this.tick(), TICK_MS).unref();
    this.volume.contents.evicted.onFileRead = (content, bytes): void => this.noteRead(content, bytes);
    this.tick();
  }

  /** Does what is due now. It logs its failures, and returns whether there were none. */
  run(): Promise<boolean> {
    const { volume, remotes } = this;
    return this.runs.run(async () => {
      let isDone = true;
      const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
        try {
          if (!this.isStopped) await work();
        } catch (error) {
          isDone = false;
          if (!this.isStopped) volume.store.log(`${what}: ${messageOf(error).split('\n')[0]}`);
        }
      };
      for (const url of remotes.urls)
        await attempt(`until a push to ${url} succeeds, other devices can drop what is evicted here`, async () => {
          if (needsClaim(new RemoteState(volume, url))) await remotes.push(url);
        });
      await attempt('eviction failed', () => evictToSize(volume, remotes));
      return isDone;
    });
  }

  /** Call it together with `Remotes.stop`. */
  async stop(): Promise<void> {
    this.isStopped = true;
    clearInterval(this.timer);
    this.volume.contents.evicted.onFileRead = undefined;
    await this.keeping.ended;
  }

  private tick(): void {
    const [{ store }, start] = [this.volume, performance.now()];
    if (start < this.dueAt || store.changes === this.changesSeen) return;
    this.dueAt = Infinity;
    this.changesSeen = store.changes;
    void this.run().then((isDone) => {
      if (!isDone) this.changesSeen = -1;
      this.dueAt = performance.now() + Math.max(isDone ? 0 : RETRY_MS, (performance.now() - start) / SHARE);
    });
  }

  private noteRead(content: number, bytes: number): void {
    const { volume, readBytes } = this;
    const [before, length] = [readBytes.get(content) ?? 0, volume.contents.length(content)];
    if (readBytes.size >= MOST_WATCHED_FILES) readBytes.clear();
    readBytes.set(content, before + bytes);
    if (before >= length * READ_SHARE || before + bytes < length * READ_SHARE) return;
    void this.keeping.run(async () => {
      try {
        if (!this.isStopped && hasRoomFor(volume, length)) await materialize(volume.contents, content, volume.slicer());
      } catch (error) {
        if (!this.isStopped && codeOf(error) !== 'ENOSPC')
          volume.store.log(`a file that was read could not be kept: ${messageOf(error).split('\n')[0]}`);
      }
      readBytes.delete(content);
    });
  }
}
