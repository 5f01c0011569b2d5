/**
 * The view module for everything that a control describes: deltas, overlays and sparse files. The view's body is the
 * control and then the patch, which begins at the view's `offset`.
 */
import { LRUCache } from 'lru-cache';
import { decodeControl } from '../../delta/control-codec.js';
import { type Control, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../../delta/control.js';
import { YoreError } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Data, View } from '../../store/minor.js';
import type { Store, ViewModule } from '../../store/store.js';
import { DELTA_MODULE } from '../well-known-nodes.js';

const CACHED_COPIES = 400_000;
/** Scattered copies from one source are served by one read of all that lies between them, if that is not much more. */
const SPAN_SLACK_BYTES = 32 * 1024;
const MAX_SPAN_BYTES = 8 * 1024 * 1024;
/** No sound chain is this long, so a fold that gets here has met a cycle. */
const MAX_FOLD_DEPTH = 1_000_000;

/** Flat triples of (offset in the target, offset in the source, length). */
export type Copies = number[];

/** Bytes that can be read without a control: a whole node, or with `isPatch` the body of that node's delta. */
export interface Leaf {
  readonly node: number;
  readonly data: Data;
  readonly isPatch: boolean;
}

export function deltaOf(data: Data): View | undefined {
  return data.view?.module === DELTA_MODULE ? data.view : undefined;
}

export class DeltaViews implements ViewModule {
  readonly id = DELTA_MODULE;
  /** Keyed by the record itself, so that a rewritten view is never served its old control. */
  private readonly controls = new LRUCache<View, Control>({
    maxSize: CACHED_COPIES,
    sizeCalculation: (control): number => control.count + 50,
  });

  constructor(private readonly store: Store) {}

  /** Stores an encoded control and its patch. Call it in the transaction that uses the result. */
  create(length: number, sources: readonly number[], control: Buffer, patch?: Buffer): Data {
    const body = this.store.segments.create(patch ? Buffer.concat([control, patch]) : control);
    return { length, view: { module: this.id, sources, body, offset: control.length } };
  }

  control(view: View): Control {
    let control = this.controls.get(view);
    if (!control) this.controls.set(view, (control = decodeControl(this.store.bytes(bodyOf(view), 0, view.offset))));
    return control;
  }

  read(view: View, length: number, offset: number, out: Buffer): void {
    this.fold(0, { length, view }, [0, offset, out.length], (leaf, copies) => {
      if (leaf) return this.copyOut(leaf.data, copies, out);
      for (let i = 0; i < copies.length; i += 3) out.fill(0, copies[i], copies[i]! + copies[i + 2]!);
    });
  }

  /**
   * Translates copies from `data` through every control beneath it, and visits the result a leaf at a time: XDFS's
   * current index, built for just the range asked for. Holes come with no leaf. No content is read.
   */
  fold(node: number, data: Data, copies: Copies, visit: (leaf: Leaf | undefined, copies: Copies) => void): void {
    const pending = [{ node, data, copies, depth: 0 }];
    for (let step = pending.pop(); step; step = pending.pop()) {
      const view = deltaOf(step.data);
      if (!view) {
        visit({ node: step.node, data: step.data, isPatch: false }, step.copies);
        continue;
      }
      if (step.depth > MAX_FOLD_DEPTH) throw new YoreError('DAMAGED', `content ${step.node} is made from itself`);
      for (const [source, translated] of this.translate(view, step.copies)) {
        if (source === HOLE) visit(undefined, translated);
        else if (source === PATCH) visit({ node: step.node, data: bodyOf(view), isPatch: true }, translated);
        else {
          const next = view.sources[source - FIRST_SOURCE] ?? 0;
          pending.push({ node: next, data: this.store.content(next).data, copies: translated, depth: step.depth + 1 });
        }
      }
    }
  }

  /** Maps copies from a view to copies from the view's sources, grouped by source. */
  private translate(view: View, copies: Copies): Map<number, Copies> {
    const control = this.control(view);
    const patchStart = view.offset ?? 0;
    const bySource = new Map<number, Copies>();
    let shift = 0;
    const collect = (source: number, offset: number, length: number, at: number): void => {
      let list = bySource.get(source);
      if (!list) bySource.set(source, (list = []));
      list.push(at + shift, source === PATCH ? patchStart + offset : offset, length);
    };
    for (let i = 0; i < copies.length; i += 3) {
      const offset = copies[i + 1]!;
      const length = copies[i + 2]!;
      if (offset + length > control.length) throw new YoreError('DAMAGED', 'a copy reaches beyond its source');
      shift = copies[i]! - offset;
      forEachCopy(control, offset, length, collect);
    }
    return bySource;
  }

  private copyOut(data: Data, copies: Copies, out: Buffer): void {
    let [start, end] = [Infinity, 0];
    for (let i = 0; i < copies.length; i += 3) {
      start = Math.min(start, copies[i + 1]!);
      end = Math.max(end, copies[i + 1]! + copies[i + 2]!);
    }
    const worthSpanning = Math.min(MAX_SPAN_BYTES, (copies.length / 3) * SPAN_SLACK_BYTES + 96 * 1024);
    const isWorthSpanning = copies.length > 3 && end - start <= worthSpanning;
    // Damage may lie between the copies, where it must not fail this read.
    const span = isWorthSpanning ? unlessDamaged(() => this.store.bytes(data, start, end - start)) : undefined;
    for (let i = 0; i < copies.length; i += 3) {
      const at = copies[i]!;
      const offset = copies[i + 1]!;
      const length = copies[i + 2]!;
      if (span) span.copy(out, at, offset - start, offset - start + length);
      else this.store.read(data, offset, out.subarray(at, at + length));
    }
  }
}

function bodyOf(view: View): Data {
  if (!view.body) throw new YoreError('DAMAGED', 'a delta has no control');
  return view.body;
}
