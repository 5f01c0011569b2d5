import { LRUCache } from 'lru-cache';
import { NotReady, YoreError } from '../../errors.js';
import type { Data, View } from '../../store/minor.js';
import type { ContentProvider } from '../provider.js';
import { EVICTED_MODULE } from '../well-known-nodes.js';

/** A content is fetched, and kept in memory, in windows of this size. */
const WINDOW_BYTES = 4 * 1024 * 1024;
const CACHE_BYTES = 12 * WINDOW_BYTES;
/** About what an entry of the cache takes besides its bytes. */
const ENTRY_BYTES = 300;
/** A longer read is served from a spool, since its windows might push one another out of the cache. */
const MOST_WINDOWED_BYTES = 2 * WINDOW_BYTES;
const SPOOL_IDLE_MS = 120_000;
const MOST_SUCCESSORS = 20_000;

/** `length` bytes at `start` of a content. Without `bytes`, they are a hole. */
export interface FetchedPiece {
  readonly start: number;
  readonly length: number;
  readonly bytes?: Buffer;
}

/** A temporary file that holds a whole content. */
export interface Spool {
  read(offset: number, out: Buffer): void;
  close(): void;
}

/** Reads blobs from the volume's remotes. src/remote/lazy implements it. */
export interface RemoteSource {
  /**
   * The verified pieces of the blob `id` that overlap a range, in order. Throws UNREACHABLE if a remote that may have
   * them does not answer, and DAMAGED if none has them.
   */
  pieces(id: Buffer, start: number, end: number): AsyncIterable<FetchedPiece>;
  spool(id: Buffer, length: number): Promise<Spool>;
  /** Whether the store's own records say that no remote has the blob any more. It asks no remote. */
  isMissing(id: Buffer): boolean;
  /** Ends the fetches under way. A later fetch connects again. */
  disconnect(): Promise<void>;
}

/** The id that an evicted content has on its remote. Undefined for any other content. */
export function evictedId({ view }: Data): Buffer | undefined {
  return view?.module === EVICTED_MODULE ? view.body?.bytes : undefined;
}

/** A content that only a remote has. The view's body is the blob's id. */
export function evictedData(length: number, id: Buffer): Data {
  const body = { length: id.length, bytes: Buffer.from(id) };
  return { length, view: { module: EVICTED_MODULE, sources: [], body } };
}

/**
 * The provider of contents that only a remote has. What it fetches stays in a small cache in memory, or in a spool for
 * a reader that needs all of a large content at hand, so reading never makes the store grow.
 */
export class Evicted implements ContentProvider {
  readonly id = EVICTED_MODULE;
  /** Set by whoever opened the volume, and called at the first fetch. */
  loadSource: (() => Promise<RemoteSource>) | undefined;
  /** Told of each read of a live file whose content is evicted. */
  onFileRead: ((content: number, bytes: number) => void) | undefined;
  private loading: Promise<RemoteSource> | undefined;
  private readonly windows = new LRUCache<string, Buffer>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ length }): number => length + ENTRY_BYTES,
  });
  private readonly spools = new Map<string, { spool: Spool; readAt: number; isReadToEnd: boolean }>();
  private readonly underWay = new Map<string, Promise<void>>();
  private readonly successors = new LRUCache<number, number>({ maxSize: MOST_SUCCESSORS, sizeCalculation: (): 1 => 1 });
  private timer: NodeJS.Timeout | undefined;
  private isClosed = false;

  constructor(private readonly dataOf: (content: number) => Data) {}

  needs(): number[] {
    return [];
  }

  read(view: View, length: number, offset: number, out: Buffer): void {
    const id = evictedId({ length, view });
    if (!id) throw new YoreError('DAMAGED', 'the record of an evicted content names no blob');
    const spooled = this.spools.get(spoolKey(id));
    if (spooled) {
      spooled.readAt = performance.now();
      spooled.isReadToEnd = offset + out.length === length;
      return spooled.spool.read(offset, out);
    }
    if (out.length > MOST_WINDOWED_BYTES) throw notReady(() => this.fetchWhole(id, length));
    for (let at = offset; at < offset + out.length;) {
      const start = at - (at % WINDOW_BYTES);
      const window = this.windows.get(windowKey(id, start));
      if (!window) throw notReady(() => this.fetchWindow(id, start, length));
      at += window.copy(out, at - offset, at - start);
    }
  }

  async fetch(content: number): Promise<void> {
    const data = this.dataOf(content);
    const id = evictedId(data);
    if (id) await this.fetchWhole(id, data.length);
  }

  /** Throws `NotReady` for a large evicted content unless all of it is at hand, for work that cannot resume midway. */
  requireWhole(content: number): void {
    const data = this.dataOf(content);
    const id = evictedId(data);
    if (id && data.length > WINDOW_BYTES && !this.spools.has(spoolKey(id)))
      throw notReady(() => this.fetchWhole(id, data.length));
  }

  /** All of an evicted content, with its holes. */
  async *pieces(content: number): AsyncGenerator<FetchedPiece> {
    const data = this.dataOf(content);
    const id = evictedId(data);
    const cached = id && this.windows.get(windowKey(id, 0));
    if (cached?.length === data.length) yield { start: 0, length: data.length, bytes: cached };
    else if (id) yield* (await this.source()).pieces(id, 0, data.length);
  }

  /** Whether a content is evicted, and its remote is known to have lost it or is no longer one of the volume's. */
  async isMissing(content: number): Promise<boolean> {
    const id = evictedId(this.dataOf(content));
    return id !== undefined && this.loadSource !== undefined && (await this.source()).isMissing(id);
  }

  /** Notes that the versions of `old` now have the evicted content `successor`, for readers that had looked them up. */
  succeed(old: number, successor: number): void {
    this.successors.set(old, successor);
  }

  /** The content to read in place of one that was looked up earlier. */
  successorOf(content: number): number {
    const successor = this.successors.size > 0 ? this.successors.get(content) : undefined;
    return successor === undefined ? content : this.successorOf(successor);
  }

  dropCaches(): void {
    this.windows.clear();
  }

  async disconnect(): Promise<void> {
    await (await this.loading)?.disconnect();
  }

  async close(): Promise<void> {
    this.isClosed = true;
    await this.disconnect();
    await Promise.allSettled(this.underWay.values());
    this.dropSpools(() => true);
    this.windows.clear();
  }

  private source(): Promise<RemoteSource> {
    if (this.isClosed) throw new YoreError('ECANCELED', 'The volume is being closed.');
    if (!this.loadSource) throw new YoreError('UNREACHABLE', 'it is only on a remote, which this command does not use');
    return (this.loading ??= this.loadSource());
  }

  private async fetchWhole(id: Buffer, length: number): Promise<void> {
    const spooled = this.spools.get(spoolKey(id));
    if (spooled) Object.assign(spooled, { readAt: performance.now(), isReadToEnd: false });
    else if (length <= WINDOW_BYTES) await this.fetchWindow(id, 0, length);
    else await this.once(spoolKey(id), () => this.fetchSpool(id, length));
  }

  private async fetchWindow(id: Buffer, start: number, length: number): Promise<void> {
    const key = windowKey(id, start);
    if (this.windows.get(key)) return;
    await this.once(key, async () => {
      const window = Buffer.alloc(Math.min(WINDOW_BYTES, length - start));
      for await (const piece of (await this.source()).pieces(id, start, start + window.length))
        piece.bytes?.copy(window, Math.max(0, piece.start - start), Math.max(0, start - piece.start));
      this.windows.set(key, window);
    });
  }

  private async fetchSpool(id: Buffer, length: number): Promise<void> {
    this.dropSpools(({ isReadToEnd }) => isReadToEnd);
    const spool = await (await this.source()).spool(id, length);
    this.spools.set(spoolKey(id), { spool, readAt: performance.now(), isReadToEnd: false });
    const dropIdle = (): void => this.dropSpools(({ readAt }) => performance.now() - readAt > SPOOL_IDLE_MS);
    this.timer ??= setInterval(dropIdle, SPOOL_IDLE_MS / 4).unref();
  }

  /** Readers that want the same bytes at the same time share one fetch. */
  private once(key: string, work: () => Promise<void>): Promise<void> {
    const running = this.underWay.get(key) ?? work().finally(() => this.underWay.delete(key));
    this.underWay.set(key, running);
    return running;
  }

  private dropSpools(isDone: (spooled: { readAt: number; isReadToEnd: boolean }) => boolean): void {
    for (const [key, spooled] of this.spools) {
      if (!isDone(spooled)) continue;
      this.spools.delete(key);
      spooled.spool.close();
    }
    if (this.spools.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}

const spoolKey = (id: Buffer): string => id.toString('latin1');
const windowKey = (id: Buffer, start: number): string => `${spoolKey(id)} ${start}`;

function notReady(wait: () => Promise<void>): NotReady {
  return new NotReady(wait, 'it is only on a remote, and has not been fetched');
}
