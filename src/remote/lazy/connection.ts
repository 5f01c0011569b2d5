import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { codeOf, YoreError } from '../../errors.js';
import { Catalog, retryAfterCollection } from '../catalog.js';
import type { BlobReader } from '../format/blobs.js';
import { RolledBack } from '../format/log.js';
import { keyOf, RemoteDamage } from '../format/records.js';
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
  private catalog: Catalog | undefined;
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
      return await work(this.catalog?.reader ?? this.byIndex);
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED') throw error;
    }
    // What looks like damage may be a disk that is not plugged in.
    await identify(this.remote, this.remoteState.url);
    const result = this.catalogQueue.then(() => this.findInLog(work));
    this.catalogQueue = result.catch(() => undefined);
    return result;
  }

  /** Fails only if the log as it is now cannot give the blob, whatever it said when the catalog was read. */
  private async findInLog<T>(work: (reader: BlobReader) => Promise<T>): Promise<T> {
    const isFresh = !this.catalog;
    if (isFresh) this.onStaleIndex();
    const catalog = (this.catalog ??= await Catalog.read(this.remote, () => undefined));
    const { number } = catalog.position;
    const attempt = (): Promise<T> => retryAfterCollection(this.remote, catalog, () => work(catalog.reader));
    try {
      return await attempt();
    } catch (error) {
      if (error instanceof RolledBack && !isFresh) {
        // Another copy of the remote has been put in its place.
        this.catalog = undefined;
        return this.findInLog(work);
      }
      // Another device may have sent the blob again, in the entries that the attempt has just read.
      if (error instanceof RemoteDamage && catalog.position.number !== number) return attempt();
      throw error;
    }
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
