import { decodeControl } from '../delta/control-codec.js';
import type { Control } from '../delta/control.js';
import { segmentOf } from '../store/minor.js';
import { RAW } from '../store/schema.js';
import type { Store } from '../store/store.js';
import { joinKey } from './well-known-nodes.js';

/** A longer control means that the two contents have little in common, so it is not worth keeping. */
const MOST_BYTES = 64 * 1024;
const CONTROL = segmentOf(RAW);

/** A literal content as copies from another. What is not copied is its own bytes, so there is no patch. */
export interface Join {
  readonly from: number;
  readonly to: number;
  readonly control: Control;
}

/**
 * The control-only deltas that join adjacent clusters, so that a delta can be extracted across them. A join is only a
 * hint: no read depends on it, and it keeps nothing alive.
 */
export class Joins {
  constructor(private readonly store: Store) {}

  /** Stores a join's control unless it is too long. If this returns true, the caller must set `Tally.joinedTo`. */
  set(node: number, control: Buffer): boolean {
    if (control.length <= MOST_BYTES) this.store.put(joinKey(node), CONTROL, Buffer.from(control));
    return control.length <= MOST_BYTES;
  }

  /** The join from `node`. Undefined if there is none, or if its `to` has no pins and so may have lost bytes. */
  get(node: number): Join | undefined {
    const to = this.store.findContent(node)?.tally.joinedTo;
    const control = to && this.store.findContent(to)?.tally.pins ? this.store.get(joinKey(node), CONTROL) : undefined;
    return to && control ? { from: node, to, control: decodeControl(control) } : undefined;
  }

  remove(node: number): void {
    this.store.delete(joinKey(node));
  }
}
