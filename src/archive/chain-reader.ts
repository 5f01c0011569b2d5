import { decodeControl } from '../delta/control-codec.js';
import { copyBytes, FIRST_SOURCE, HOLE, PATCH } from '../delta/control.js';
import { unlessDamaged } from '../store/damage.js';
import type { Data } from '../store/minor.js';
import type { Contents } from './contents.js';
import { deltaOf } from './views/delta.js';

const MOST_CONTENT_BYTES = 256 * 1024;
const MOST_DEPTH = 64;
/** Room for a chain of the greatest depth, so that a chain is not pushed out while it is being read. */
const GENERATION_BYTES = MOST_DEPTH * MOST_CONTENT_BYTES;
/** Contents are cut from slabs, since thousands of separate buffers keep the garbage collector busy. */
const SLAB_BYTES = 4 * MOST_CONTENT_BYTES;
const ENTRY_BYTES = 200;

/**
 * For work that reads every version of a file. An ordinary read folds the whole chain of deltas beneath a content. This
 * keeps the small contents that it has made, so that each costs one delta.
 */
export class ChainReader {
  /** What has been made lately, and before that. When `made` is full, `older` is forgotten. */
  private made = new Map<number, Buffer>();
  private older = new Map<number, Buffer>();
  private madeBytes = 0;
  private slab = Buffer.alloc(0);
  private slabUsed = 0;

  constructor(private readonly contents: Contents) {}

  /** Like `Contents.bytes`. The caller must not change the result. */
  bytes(node: number, offset: number, length: number): Buffer {
    // Damage in a part of a source that this content does not copy must not fail the read.
    const whole = unlessDamaged(() => this.whole(node, 0));
    return whole?.subarray(offset, offset + length) ?? this.contents.bytes(node, offset, length);
  }

  /** Undefined for a content that is too large to keep, or is hidden and so may have lost some of its bytes. */
  private whole(node: number, depth: number): Buffer | undefined {
    let bytes = this.made.get(node) ?? this.older.get(node);
    if (bytes) return bytes;
    const { data, tally } = this.contents.get(node);
    if (data.length > MOST_CONTENT_BYTES || tally.pins === 0) return undefined;
    bytes = (depth < MOST_DEPTH ? this.fromSources(data, depth) : undefined) ?? this.contents.bytes(node);
    this.made.set(node, bytes);
    this.madeBytes += bytes.length + ENTRY_BYTES;
    if (this.madeBytes > GENERATION_BYTES) {
      this.older = this.made;
      this.made = new Map();
      this.madeBytes = 0;
    }
    return bytes;
  }

  private allocate(length: number): Buffer {
    if (this.slabUsed + length > this.slab.length) [this.slab, this.slabUsed] = [Buffer.allocUnsafe(SLAB_BYTES), 0];
    return this.slab.subarray(this.slabUsed, (this.slabUsed += length));
  }

  /** Applies a content's delta to its sources. Undefined if it is no delta, or if that cannot be done. */
  private fromSources(data: Data, depth: number): Buffer | undefined {
    const view = deltaOf(data);
    if (!view?.body || view.body.length > 2 * MOST_CONTENT_BYTES || view.sources.length > 2) return undefined;
    const inputs: (Buffer | undefined)[] = [];
    for (const [i, source] of view.sources.entries())
      if (!(inputs[FIRST_SOURCE + i] = this.whole(source, depth + 1))) return undefined;
    const body = this.contents.store.bytes(view.body);
    inputs[PATCH] = body.subarray(view.offset);
    const { sources, offsets, starts, count, length } = decodeControl(body.subarray(0, view.offset));
    if (length !== data.length) return undefined;
    const out = this.allocate(length);
    for (let i = 0; i < count; i++) {
      const input = inputs[sources[i]!];
      const [offset, at] = [offsets[i]!, starts[i]!];
      const size = starts[i + 1]! - at;
      if (sources[i] === HOLE) out.fill(0, at, at + size);
      else if (input && offset + size <= input.length) copyBytes(input, offset, size, out, at);
      else return undefined;
    }
    return out;
  }
}
