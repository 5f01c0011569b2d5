import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { codeOf, YoreError } from '../../errors.js';
import { Catalog, retryAfterCollection } from '../catalog.js';
import type { BlobReader } from '../format/blobs.js';
import { keyOf } from '../format/records.js';
import type { Remote } from '../format/remote.js';
import { identify } from '../health/identity.js';
import { CONFIG } from '../objects/names.js';
import type { RemoteState } from '../state/remote-state.js';
import { type Chunk, chunksIn } from './pieces.js';

/** While a read takes longer than this, the remote is asked for one byte, to tell a slow link from a dead one. */
const PROBE_AFTER_MS = 2000;
const PROBE_MS = 6000;
const CACHED_CHUNKS = 200_000;

/**
 * Reads blobs from one remote, beside any push or pull that is under way, and changes nothing in the store. It finds
 * them through the store's index. If a collection has moved them since, it reads the remote's log for itself.
 */
export class Connection {
  private readonly byIndex: BlobReader;
  private catalog: Promise<Catalog> | undefined;
  /** A `Catalog` can follow the log for only one caller at a time. */
  private catalogQueue: Promise<unknown> = Promise.resolve();
  private readonly chunks = new LRUCache<string, Chunk[]>({
    maxSize: CACHED_CHUNKS,
    sizeCalculation: ({ length }): number => Math.min(CACHED_CHUNKS / 2, length + 1),
  });

  constructor(
    private readonly remoteState: RemoteState,
    readonly remote: Remote,
    private readonly onStaleIndex: () => void,
  ) {
    this.byIndex = remote.reader((id) => remoteState.index().get(keyOf(id)));
  }

  async chunksOf(id: Buffer): Promise<Chunk[]> {
    const chunks = this.chunks.get(keyOf(id)) ?? (await this.read((reader) => Promise.resolve(chunksIn(reader, id))));
    this.chunks.set(keyOf(id), chunks);
    return chunks;
  }

  bytes(id: Buffer): Promise<Buffer> {
    return this.read((reader) => reader.bytes(id));
  }

  private async read<T>(work: (reader: BlobReader) => Promise<T>): Promise<T> {
    const ended = new AbortController();
    try {
      return await Promise.race([this.find(work), this.whenSilent(ended.signal)]);
    } finally {
      ended.abort();
    }
  }

  private async find<T>(work: (reader: BlobReader) => Promise<T>): Promise<T> {
    try {
      return await work((await this.catalog)?.reader ?? this.byIndex);
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED') throw error;
    }
    // What looks like damage may be a disk that is not plugged in.
    await identify(this.remote, this.remoteState.url);
    if (!this.catalog) this.onStaleIndex();
    const catalog = await (this.catalog ??= Catalog.read(this.remote, () => undefined));
    const result = this.catalogQueue.then(() => retryAfterCollection(this.remote, catalog, () => work(catalog.reader)));
    this.catalogQueue = result.catch(() => undefined);
    return result;
  }

  private async whenSilent(signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(PROBE_AFTER_MS, undefined, { signal });
      const answered = this.remote.objects.read(CONFIG, { offset: 0, length: 1 }).then(() => true);
      if (!(await Promise.race([answered, sleep(PROBE_MS, false, { signal })])))
        throw new YoreError('UNREACHABLE', `it has not answered for ${PROBE_MS / 1000} seconds`);
    }
  }
}
