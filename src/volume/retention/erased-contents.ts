import { createHash } from 'node:crypto';
import { type Contents, EMPTY } from '../../archive/contents.js';
import { deltaOf } from '../../archive/views/delta.js';
import { unlessUnreadable } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { type Visit, walk } from '../walk.js';

/** As much of a SHA-256 as a `Tally` keeps. */
const DIGEST_BYTES = 16;
const WINDOW_BYTES = 1024 * 1024;
/** A larger content that has no digest is not read to find its copies. */
const MOST_HASHED_BYTES = 2 ** 30;

/**
 * The contents that a purge erases, remembered so that it can tell afterwards which other contents hold the same bytes.
 */
export class ErasedContents {
  private readonly nodes = new Set<number>();
  private readonly digests = new Set<string>();
  private readonly lengths = new Set<number>();
  /** The erased contents, and every content that they copy from, unless it is spared. */
  private readonly involved = new Set<number>();
  private readonly overlapping = new Map<number, boolean>();
  /** Only versions are hashed in the background. These are the digests of other contents. */
  private readonly hashed = new Map<number, string>();
  /** The contents that the files at the purged path keep, and their digests. */
  private readonly spared = new Set<number | string>();

  constructor(
    private readonly contents: Contents,
    private readonly slicer: TimeSlicer,
  ) {}

  /** Notes a content that a file at the purged path keeps. Its bytes stay, so their copies are not worth a report. */
  spare(content: number): void {
    this.spared.add(content).add(this.digestOf(content) ?? content);
  }

  /** Call it before the content is freed, and after `spare`. */
  add(content: number): void {
    if (content === EMPTY || this.spared.has(content)) return;
    const digest = this.digestOf(content);
    if (digest && this.spared.has(digest)) return;
    this.nodes.add(content);
    this.lengths.add(this.contents.store.findContent(content)?.data.length ?? 0);
    if (digest) this.digests.add(digest);
    const filter = ({ node }: Visit<number>): boolean => !this.involved.has(node) && !this.spared.has(node);
    for (const { node } of walk(content, { children: this.sourcesBelow, filter })) this.involved.add(node);
  }

  has(content: number): boolean {
    return this.nodes.has(content);
  }

  /** Whether a content is an erased one, or has the digest of one. */
  hasEqual(content: number): boolean {
    return this.nodes.has(content) || this.digests.has(this.digestOf(content) ?? '');
  }

  /** Whether a content is stored with bytes that an erased one used. Call it only after the last `add`. */
  overlaps(content: number): boolean {
    const { overlapping, involved } = this;
    const filter = ({ node }: Visit<number>): boolean => !overlapping.has(node);
    if (overlapping.has(content)) return overlapping.get(content)!;
    for (const visit of walk(content, { children: this.sourcesBelow, filter, on: 'both' })) {
      const { node, isLeaving } = visit;
      if (!isLeaving) overlapping.set(node, involved.has(node));
      if (overlapping.get(node)) visit.skip();
      else if (isLeaving)
        overlapping.set(
          node,
          this.sourcesOf(node).some((source) => overlapping.get(source)),
        );
    }
    return overlapping.get(content)!;
  }

  /** Whether a content is as long as an erased one, and so worth hashing. */
  mayEqual(content: number): boolean {
    return content !== EMPTY && this.lengths.has(this.contents.store.findContent(content)?.data.length ?? -1);
  }

  /** Computes the digest of a content that has none, unless the content is damaged or is freed meanwhile. */
  async hash(content: number): Promise<void> {
    const { contents } = this;
    const length = contents.store.findContent(content)?.data.length ?? 0;
    if (length === 0 || length > MOST_HASHED_BYTES || this.digestOf(content)) return;
    const hash = createHash('sha256');
    for (let at = 0; at < length; at += WINDOW_BYTES) {
      if (!contents.store.findContent(content)?.tally.pins) return;
      const window = unlessUnreadable(() => contents.bytes(content, at, Math.min(WINDOW_BYTES, length - at)));
      if (!window) return;
      hash.update(window);
      await this.slicer.pause();
    }
    this.hashed.set(content, hash.digest().toString('latin1', 0, DIGEST_BYTES));
  }

  private digestOf(content: number): string | undefined {
    // An evicted content is not fetched for this. Its blob id finds the other evicted contents that equal it.
    const id = this.contents.evictedId(content);
    if (id) return id.toString('hex');
    return this.contents.store.findContent(content)?.tally.digest.toString('latin1') || this.hashed.get(content);
  }

  /** As a walk's `children`, this goes through all the contents that a delta copies from, directly or not. */
  private readonly sourcesBelow = ({ node }: Visit<number>): [string, number][] =>
    this.sourcesOf(node).map((source) => ['', source]);

  private sourcesOf(node: number): readonly number[] {
    return deltaOf(this.contents.store.findContent(node)?.data ?? { length: 0 })?.sources ?? [];
  }
}
