import { LRUCache } from 'lru-cache';
import { FIRST_SOURCE, HOLE, PATCH } from '../delta/control.js';
import { unlessDamaged } from '../store/damage.js';
import type { Contents } from './contents.js';
import { deltaOf } from './views/delta.js';

const MOST_CONTENT_BYTES = 256 * 1024;
const MOST_DEPTH = 64;
/** Room for two chains of the greatest depth, so that a chain is not pushed out while it is being read. */
const CACHE_BYTES = 2 * MOST_DEPTH * MOST_CONTENT_BYTES;

/**
 * For work that reads every version of a file. An ordinary read folds the whole chain of deltas beneath a content. This
 * keeps the small contents that it has made, so that each costs one delta.
 */
export class ChainReader {
  private readonly made = new LRUCache<number, Buffer>({
    maxSize: CACHE_BYTES,
    sizeCalculation: ({ length }): number => length + 200,
  });

  constructor(private readonly contents: Contents) {}

  /** Like `Contents.bytes`. The caller must not change the result. */
  bytes(node: number, offset: number, length: number): Buffer {
    // Damage in a part of a source that this content does not copy must not fail the read.
    const whole = unlessDamaged(() => this.whole(node, 0));
    return whole?.subarray(offset, offset + length) ?? this.contents.bytes(node, offset, length);
  }

  /** Undefined for a content that is too large to keep, or is hidden and so may have lost some of its bytes. */
  private whole(node: number, depth: number): Buffer | undefined {
    let bytes = this.made.get(node);
    if (bytes) return bytes;
    const { data, tally } = this.contents.get(node);
    if (data.length > MOST_CONTENT_BYTES || tally.pins === 0) return undefined;
    bytes = (depth < MOST_DEPTH ? this.fromSources(node, depth) : undefined) ?? this.contents.bytes(node);
    this.made.set(node, bytes);
    return bytes;
  }

  /** Applies a content's delta to its sources. Undefined if it is no delta, or if that cannot be done. */
  private fromSources(node: number, depth: number): Buffer | undefined {
    const { data } = this.contents.get(node);
    const view = deltaOf(data);
    if (!view?.body || view.sources.length > 2) return undefined;
    const inputs: (Buffer | undefined)[] = [];
    for (const [i, source] of view.sources.entries())
      if (!(inputs[FIRST_SOURCE + i] = this.whole(source, depth + 1))) return undefined;
    inputs[PATCH] = this.contents.store.bytes(view.body, view.offset);
    const { sources, offsets, starts, count, length } = this.contents.deltas.control(view);
    if (length !== data.length) return undefined;
    const out = Buffer.allocUnsafe(length);
    for (let i = 0; i < count; i++) {
      const input = inputs[sources[i]!];
      const end = offsets[i]! + starts[i + 1]! - starts[i]!;
      if (sources[i] === HOLE) out.fill(0, starts[i], starts[i + 1]);
      else if (input && end <= input.length) input.copy(out, starts[i], offsets[i], end);
      else return undefined;
    }
    return out;
  }
}
