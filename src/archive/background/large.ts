import { codeOf, messageOf, YoreError } from '../../errors.js';
import { isUnreadable } from '../../store/damage.js';
import { keyNumber } from '../../store/keys.js';
import { NO_BYTES } from '../../store/schema.js';
import { chain } from '../chains.js';
import { ChunkIndex } from '../chunk-index.js';
import { blockTable, compressedData } from '../views/compressed.js';
import { type Contents, EMPTY } from '../contents.js';
import { deltaOf } from '../views/delta.js';
import { Patch } from '../patch.js';
import { asBuffer, type WorkerClient } from '../worker/client.js';
import { type Job, regather } from './gathering.js';
import { groupOf, type Loose, MOST_PACKED_BYTES } from './loose.js';
import { effortFor } from './packer.js';
import { Sharing, WINDOW_BYTES } from './sharing.js';

/** The size of a compressed block. Reading any byte decompresses its whole block. */
const BLOCK_BYTES = 256 * 1024;
const SAMPLES = 16;
const SAMPLE_BYTES = 16 * 1024;
/** A content is written out again only to save at least this share of it. */
const LEAST_SAVING = 0.05;
/** Pieces are of literal contents, so this only has to stop cycles. */
const DEPTH_LIMIT = 256;

/** Shrinks contents too large to hold in memory: shares what other contents have already, and compresses the rest. */
export class LargeContents {
  readonly chunks: ChunkIndex;
  private job: Job | undefined;

  constructor(
    private readonly contents: Contents,
    private readonly loose: Loose,
    private readonly worker: WorkerClient,
  ) {
    this.chunks = new ChunkIndex(contents.store);
  }

  get isUnderWay(): boolean {
    return this.job !== undefined;
  }

  /** Does a bounded amount of work. Returns false if there was none. */
  async step(): Promise<boolean> {
    const next = this.job ? undefined : this.loose.large.first();
    const job = this.job ?? (next && this.shrink(...next));
    if (!job) return false;
    this.job = undefined;
    if (!(await job.next()).done) this.job = job;
    return true;
  }

  /** Gives up the content under way, which stays queued. */
  async abandon(): Promise<void> {
    await this.job?.return();
    this.job = undefined;
  }

  private async *shrink(key: string, previous: number): Job {
    const { store } = this.contents;
    const node = keyNumber(key);
    try {
      const isPlain = store.findContent(node)?.data.file;
      const rest = isPlain ? yield* this.shareIfPossible(node, previous) : this.leftOver(node);
      if (this.contents.length(rest) > MOST_PACKED_BYTES) yield* this.compress(rest);
      else if (rest) this.loose.add(rest, groupOf(node, NO_BYTES));
    } catch (error) {
      // A content that is deleted meanwhile looks the same as a damaged one.
      if (!isUnreadable(error) && codeOf(error) !== 'BAD_DELTA') throw error;
      if (codeOf(error) === 'BAD_DELTA') store.log(`content ${node} is left as it is: ${messageOf(error)}`);
    }
    this.loose.large.set(key, undefined);
  }

  /** The content that an interrupted job left uncompressed after `share`: the newest source of `node`, or else EMPTY. */
  private leftOver(node: number): number {
    const data = this.contents.store.findContent(node)?.data;
    const newest = (data && deltaOf(data)?.sources)?.reduce((a, b) => Math.max(a, b), EMPTY) ?? EMPTY;
    const source = this.contents.get(newest);
    return source.data.file && source.tally.pins === 0 ? newest : EMPTY;
  }

  /** Like `share`, but returns `node` if a source cannot be read, so that `node` is still compressed. */
  private async *shareIfPossible(node: number, previous: number): Job<number> {
    try {
      return yield* this.share(node, previous);
    } catch (error) {
      if (!isUnreadable(error)) throw error;
      return node;
    }
  }

  /** Makes `node` copy the ranges that other contents have. Returns the content that holds its remaining bytes. */
  private async *share(node: number, previous: number): Job<number> {
    const { contents } = this;
    const length = contents.length(node);
    const sharing = new Sharing(contents, this.chunks, this.worker, node, previous);
    while (sharing.at < length) yield await sharing.advance();
    const { pieces } = sharing;
    const own = pieces.reduce((sum, piece) => sum + (piece.node === node ? piece.length : 0), 0);
    if (own > length * (1 - LEAST_SAVING)) return node;
    const accept = (sources: number[]): boolean => chain(contents, node, sources, DEPTH_LIMIT);
    return (yield* regather(contents, { node, pieces, verifyAll: true, accept })) ?? node;
  }

  private async *compress(node: number): Job {
    const { contents, worker } = this;
    const { store } = contents;
    const length = contents.length(node);
    const samples = Array.from({ length: SAMPLES }, (_, i) =>
      contents.bytes(node, Math.floor(((length - SAMPLE_BYTES) * i) / (SAMPLES - 1)), SAMPLE_BYTES),
    );
    if ((await worker.run('probe', samples)).filter(Boolean).length < 2) return;
    const quality = Math.min(9, effortFor(length).quality);
    const [body, lengths] = [new Patch(store.segments), [] as number[]];
    let stored = false;
    try {
      for (let at = 0; at < length; at += WINDOW_BYTES) {
        const bytes = contents.bytes(node, at, Math.min(WINDOW_BYTES, length - at));
        for (const block of await worker.run('compress', { bytes, blockBytes: BLOCK_BYTES, quality })) {
          store.reserve.claim(block.length);
          body.append(asBuffer(block));
          lengths.push(block.length);
        }
        yield;
      }
      if (body.length > length * (1 - LEAST_SAVING)) return;
      body.append(blockTable(lengths));
      store.transact(() => {
        const ending = contents.bytes(node, length - 2 * BLOCK_BYTES);
        contents.rewrite(node, compressedData(length, BLOCK_BYTES, body.store()));
        if (!contents.bytes(node, length - ending.length).equals(ending))
          throw new YoreError('BAD_DELTA', 'its blocks are out of place');
      });
      stored = true;
    } catch (error) {
      // Blocks are cached by their segment's location, which the next transaction can reuse after this one has failed.
      store.dropCaches();
      throw error;
    } finally {
      body.close(stored);
    }
  }
}
