import { WorkerClient } from '../../archive/worker/client.js';
import { jobs } from '../../archive/worker/jobs.js';
import { TemporaryIndex } from '../index/temporary-index.js';
import type { Objects, Range } from '../objects/objects.js';
import { BlobReader, type FindBlob } from './blobs.js';
import { Keys } from './keys.js';
import { Log } from './log.js';
import { PackReader, PackWriter } from './packs.js';
import { decodeEntry, type Block, type Entry, RemoteDamage } from './records.js';

const INLINE_BYTES = 128 * 1024;

export interface Traffic {
  /** Calls on the remote. A listing of many pages counts once, as does a call that is retried. */
  requests: number;
  sentBytes: number;
  receivedBytes: number;
}

function counting(objects: Objects, traffic: Traffic): Objects {
  return {
    create(name, bytes) {
      traffic.requests++;
      traffic.sentBytes += bytes.length;
      return objects.create(name, bytes);
    },
    async read(name, range?: Range) {
      traffic.requests++;
      const bytes = await objects.read(name, range);
      traffic.receivedBytes += bytes?.length ?? 0;
      return bytes;
    },
    list: (folder, after) => (traffic.requests++, objects.list(folder, after)),
    remove: (name) => (traffic.requests++, objects.remove(name)),
    withReserve: objects.withReserve?.bind(objects),
    close: () => objects.close(),
  };
}

/** A connection to a remote, with its keys, log and packs. It is opened for one task, such as a push. */
export class Remote {
  readonly traffic: Traffic = { requests: 0, sentBytes: 0, receivedBytes: 0 };
  readonly objects: Objects;
  readonly keys: Keys;
  readonly log: Log;
  readonly packs: PackReader;
  /** The folder of the store that this connection works for, if there is one. Large indexes are kept in it. */
  indexParent: string | undefined;
  private readonly worker = new WorkerClient();
  private readonly indexes: TemporaryIndex[] = [];

  /** Each entry, and each block of a snapshot, passes through `revise` as it is read. */
  constructor(
    objects: Objects,
    key: Buffer,
    private readonly revise = (entry: Entry): Entry => entry,
  ) {
    this.objects = counting(objects, this.traffic);
    this.keys = new Keys(key);
    this.log = new Log(this.objects, this.keys, revise);
    this.packs = new PackReader(this.objects, this.keys);
  }

  reader(find: FindBlob): BlobReader {
    return new BlobReader(this.keys, this.packs, find);
  }

  /** An empty index, which is closed with the connection at the latest. */
  newIndex(): TemporaryIndex {
    const index = new TemporaryIndex(this.indexParent);
    this.indexes.push(index);
    return index;
  }

  writer(epoch: number): PackWriter {
    return new PackWriter(this.objects, this.keys, epoch);
  }

  /** Reads one block of a snapshot. With `isSalvaging`, returns undefined for a damaged block. */
  async entryIn(block: Block, isSalvaging: boolean): Promise<Entry | undefined> {
    try {
      return this.revise(decodeEntry(await this.packs.block(block), `a snapshot in ${block.pack}`));
    } catch (error) {
      if (isSalvaging && error instanceof RemoteDamage) return undefined;
      throw error;
    }
  }

  /** Encodes a delta, which is verified by applying it. Small inputs are not worth sending to the worker thread. */
  async delta(target: Buffer, reference: Buffer): Promise<{ body: Buffer; controlLength: number }> {
    const input = { contents: [target, reference], pairings: [{ target: 0, sources: [1] }] };
    const isSmall = target.length + reference.length <= INLINE_BYTES;
    const { control, patch } = (isSmall ? jobs.difference(input) : await this.worker.run('difference', input))
      .deltas[0]!;
    return { body: Buffer.concat([control, patch]), controlLength: control.length };
  }

  async close(): Promise<void> {
    this.objects.close();
    await Promise.all([this.worker.close(), ...this.indexes.map((index) => index.close())]);
  }
}
