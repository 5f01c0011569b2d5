import { unlessDamaged } from '../store/damage.js';
import { keyNumber } from '../store/keys.js';
import type { Archives, Backlog } from './archives.js';
import { Batch, type Delta, WHOLE_BYTES } from './batch.js';
import { chain } from './chains.js';
import { type Contents, EMPTY } from './contents.js';
import { deltaOf } from './delta-view.js';
import { sameBytes } from './extents.js';
import { viewOf } from './overlay.js';
import type { WorkerClient } from './worker/client.js';

export const DEFAULT_CLUSTER_LENGTH = 40;
/** How many clusters' reference versions may be deltas on one another before one stays literal. */
const CHAINED_CLUSTERS = 16;
/** About what a view's record costs beyond a segment's. */
const VIEW_BYTES = 16;
const BATCH_BYTES = 2 * 1024 * 1024;
const BATCH_VERSIONS = 128;

/** One version's work: hash its content, and turn the version before it into a delta on it. */
interface Step {
  readonly archive: number;
  readonly number: number;
  readonly content: number;
  readonly previous: number;
  readonly delta: (() => Delta) | undefined;
}

/** Works off the backlog: stores equal contents once, and old versions as reverse deltas (XDFS-r). */
export class Differ {
  private readonly contents: Contents;
  /** Archives take turns, so that a busy one does not starve the rest. */
  private cursor = '';

  constructor(
    private readonly archives: Archives,
    private readonly worker: WorkerClient,
    private readonly clusterLength: number,
  ) {
    this.contents = archives.contents;
  }

  /** Does a bounded amount of work. Returns false if there was none. */
  async step(): Promise<boolean> {
    const { backlog, store } = this.archives;
    if (!backlog.ceiling(this.cursor)) this.cursor = '';
    const batch = new Batch(this.contents);
    const steps: Step[] = [];
    const reached = new Map<string, number>();
    for (const [key, entry] of backlog.entries(this.cursor)) {
      reached.set(key, this.plan(keyNumber(key), entry, batch, steps));
      this.cursor = `${key}\0`;
      if (isFull(batch, steps) || reached.size >= BATCH_VERSIONS) break;
    }
    if (reached.size === 0) return false;

    await batch.run(this.worker);
    const references = store.transact(() => {
      const ended = steps.filter((step) => this.tolerantly(() => this.install(step, batch)));
      for (const [key, next] of reached) this.advance(key, next);
      return ended;
    });
    for (const step of references) await this.chainReference(step);
    return true;
  }

  /** Adds an archive's unseen versions to the batch, and returns the number of the first that did not fit. */
  private plan(archive: number, { from }: Backlog, batch: Batch, steps: Step[]): number {
    let next = from;
    const planned = this.tolerantly(() => {
      let previous = this.archives.before(archive, from)?.[1].content ?? EMPTY;
      for (const [number, { content }] of this.archives.versions(archive, from)) {
        next = number + 1;
        this.tolerantly(() => {
          if (!this.fits(content)) return;
          if (this.isLiteral(content) && this.contents.get(content).tally.digest.length === 0) batch.include(content);
          const delta = previous !== content && this.isLiteral(previous) ? batch.pair(previous, [content]) : undefined;
          steps.push({ archive, number, content, previous, delta });
        });
        // An emptied file is often filled again with much what it held.
        if (content !== EMPTY) previous = content;
        if (isFull(batch, steps)) break;
      }
      return true;
    });
    return planned ? next : Infinity;
  }

  private advance(key: string, next: number): void {
    const { backlog, store } = this.archives;
    const entry = backlog.get(key);
    if (!entry) return;
    const last = this.tolerantly(() => this.archives.latest(keyNumber(key)))?.[0] ?? 0;
    if (next <= last) return backlog.set(key, { from: next, affinity: entry.affinity });
    backlog.delete(key);
    store.count('backlog', -1);
  }

  /** Returns whether the previous version ends its cluster, and so stays literal. */
  private install({ content, previous, delta }: Step, batch: Batch): boolean {
    if (!this.fits(content)) return false;
    const digest = batch.digest(content);
    if (digest && this.contents.get(content).tally.digest.length === 0) this.index(content, digest);
    if (!delta || !this.isLiteral(previous)) return false;
    if (this.contents.get(previous).tally.height + 1 >= this.clusterLength) return true;
    this.replace(previous, delta());
    return false;
  }

  /** Records a digest. If an equal content is stored already, one of the two becomes a view of the other. */
  private index(content: number, digest: Buffer): void {
    const { contents } = this;
    contents.annotate(content, { digest });
    const twin = contents.digests.find(digest);
    if (twin !== undefined && this.isLiteral(content) && this.tolerantly(() => sameBytes(contents, content, twin))) {
      // Whichever is literal stays so, which keeps current files quick to read.
      if (this.isLiteral(twin)) return this.alias(content, twin);
      this.alias(twin, content);
    }
    contents.digests.set(digest, content);
  }

  private alias(node: number, twin: number): void {
    const length = this.contents.length(node);
    if (length <= VIEW_BYTES || !chain(this.contents, node, [twin], this.depthLimit)) return;
    this.contents.rewrite(node, viewOf(this.contents, [{ node: twin, offset: 0, length }]));
  }

  private replace(node: number, { sources, control, patch }: Delta): void {
    const { contents } = this;
    const length = contents.length(node);
    if (control.length + patch.length + VIEW_BYTES >= length || !sources.every((source) => this.fits(source))) return;
    if (chain(contents, node, sources, this.depthLimit))
      contents.rewrite(node, contents.deltas.create(length, sources, control, patch));
  }

  /** A cluster has ended, so the reference version of the one before can become a delta on this one's. */
  private async chainReference({ archive, number, previous: reference }: Step): Promise<void> {
    const batch = new Batch(this.contents);
    const older = this.tolerantly(() => this.olderReference(archive, number, reference));
    const delta = older && batch.pair(older, [reference]);
    if (!delta) return;
    await batch.run(this.worker);
    if (this.isLiteral(older)) this.tolerantly(() => this.replace(older, delta()));
  }

  private olderReference(archive: number, number: number, reference: number): number | undefined {
    if (!this.isLiteral(reference)) return undefined;
    let entry = this.archives.before(archive, number);
    for (
      let seen = 0;
      entry && seen < 2 * this.clusterLength;
      seen++, entry = this.archives.before(archive, entry[0])
    ) {
      const { content } = entry[1];
      if (content !== reference && this.isLiteral(content)) return content;
    }
    return undefined;
  }

  private get depthLimit(): number {
    return this.clusterLength + CHAINED_CLUSTERS;
  }

  /** Whether a content still exists, and can be worked on whole. */
  private fits(node: number): boolean {
    const content = node === EMPTY ? undefined : this.archives.store.findContent(node);
    return content !== undefined && content.data.length <= WHOLE_BYTES;
  }

  private isLiteral(node: number): boolean {
    return this.fits(node) && !deltaOf(this.contents.get(node).data);
  }

  /** Runs a transaction that is skipped if it meets damage, so that one bad version does not hold up the rest. */
  private tolerantly<T>(work: () => T): T | undefined {
    return unlessDamaged(() => this.archives.store.transact(work));
  }
}

function isFull(batch: Batch, steps: readonly Step[]): boolean {
  return batch.bytes >= BATCH_BYTES || steps.length >= BATCH_VERSIONS;
}
