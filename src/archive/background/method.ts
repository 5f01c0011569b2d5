import { invariant } from '../../errors.js';
import { unlessUnreadable } from '../../store/damage.js';
import type { Data } from '../../store/minor.js';
import { chain } from '../chains.js';
import { type Contents, EMPTY, sourcesOf } from '../contents.js';
import { deltaOf } from '../views/delta.js';
import { viewOf } from '../views/overlay.js';
import type { Batch, Delta } from './batch.js';
import { type Loose, MOST_PACKED_BYTES } from './loose.js';

/** About what a view's record costs beyond a segment's. */
const VIEW_BYTES = 16;

/** A version that the background has not seen yet. */
export interface NewVersion {
  readonly archive: number;
  readonly number: number;
  readonly content: number;
  /** The content of the last version before it that was not empty. */
  readonly previous: number;
  readonly group: string;
}

/**
 * Stores the result of a plan. It is called in a transaction, after the batch has run. `replan` says that the plans for
 * the archive's later versions no longer hold, and `then` plans more work for a second batch.
 */
export type Install = () => { replan?: boolean; then?: (batch: Batch) => Install | undefined } | void;

/** A way of arranging an archive's versions as deltas. */
export interface Method {
  /** The most deltas that may lie between a version and literal bytes. */
  readonly depthLimit: number;
  /** Asks the batch for the deltas that a version needs. `memory` is the method's state for one archive in one batch. */
  plan(version: NewVersion, batch: Batch, memory: { reference?: number }): Install | undefined;
}

/** The changes to contents that all methods use. */
export class Rewriter {
  constructor(
    readonly contents: Contents,
    readonly loose: Loose,
  ) {}

  /** Whether a content still exists, is local, and is small enough to be read into memory. */
  fits(node: number): boolean {
    const content = node === EMPTY ? undefined : this.contents.store.findContent(node);
    return content !== undefined && content.data.length <= MOST_PACKED_BYTES && !this.contents.providerOf(content.data);
  }

  isLiteral(node: number): boolean {
    return this.fits(node) && !deltaOf(this.contents.get(node).data);
  }

  /** Stores a content as a view of an equal one. */
  alias(node: number, twin: number, depthLimit: number): boolean {
    const length = this.contents.length(node);
    if (length <= VIEW_BYTES || !chain(this.contents, node, [twin], depthLimit)) return false;
    this.storeDelta(node, viewOf(this.contents, [{ node: twin, offset: 0, length }]), depthLimit);
    return true;
  }

  /** Stores a content as a delta, if that is smaller and keeps within the limit. */
  replace(node: number, { sources, control, patch }: Delta, group: string, depthLimit: number): boolean {
    const { contents } = this;
    const length = contents.length(node);
    // A control compresses less than the bytes that it stands for.
    if (2 * control.length + patch.length + VIEW_BYTES >= length) return false;
    if (!sources.every((source) => this.fits(source)) || !chain(contents, node, sources, depthLimit)) return false;
    this.storeDelta(node, contents.deltas.create(length, sources, control, patch), depthLimit);
    this.loose.add(node, group);
    return true;
  }

  /** Keeps the control of a delta that is not to replace its content, because a cluster ends there. */
  join(node: number, { sources: [joinedTo], control }: Delta): void {
    if (this.contents.joins.set(node, control)) this.contents.annotate(node, { joinedTo });
  }

  /** Runs a transaction that is skipped if a content is damaged or not local, so that the other versions still get done. */
  transactOrSkip<T>(work: () => T): T | undefined {
    return unlessUnreadable(() => this.contents.store.transact(work));
  }

  /** Stores a content as a delta that `chain` has accepted. */
  private storeDelta(node: number, data: Data, depthLimit: number): void {
    const { contents } = this;
    const { height } = contents.get(node).tally;
    for (const source of sourcesOf(data)) {
      invariant(height < depthLimit, 'a chain of deltas must stay within its limit');
      invariant(contents.get(source).tally.height > height, 'a source must have a greater height than its delta');
    }
    contents.rewrite(node, data);
  }
}
