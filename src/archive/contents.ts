import { invariant, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { changedTally, type Content, type Data, NO_TALLY, type Tally } from '../store/minor.js';
import type { Store } from '../store/store.js';
import { CompressedViews } from './views/compressed.js';
import { deltaOf, DeltaViews } from './views/delta.js';
import { DigestIndex } from './digests.js';
import { Joins } from './joins.js';
import { Packs } from './views/packs.js';
import type { ContentProvider } from './provider.js';
import { isByOperation, Replayed } from './views/replayed.js';
import { Evicted, evictedId } from './views/evicted.js';

/** The content of no bytes, which has no node. */
export const EMPTY = 0;

/** The counter of the lengths of all evicted contents. */
export const EVICTED_BYTES = 'evictedBytes';
/** The counter that rises when an evicted content loses a version and is still pinned, perhaps only by a file. */
export const STRAYS = 'strays';

const EMPTY_CONTENT: Content = { data: { length: 0 }, tally: NO_TALLY };

/** The nodes that `data` copies from, through all its stacked views. */
export function sourcesOf({ view }: Data): readonly number[] {
  if (!view) return [];
  return view.body?.view ? [...view.sources, ...sourcesOf(view.body)] : view.sources;
}

/**
 * A content is a node whose bytes never change while a file or version pins it, though the way they are stored may.
 * A content that has no pins, but that views still use, is hidden: the background keeps only the ranges that those views
 * copy, and the content is freed with the last of them.
 */
export class Contents {
  readonly deltas: DeltaViews;
  readonly digests: DigestIndex;
  readonly packs: Packs;
  readonly joins: Joins;
  readonly replayed = new Replayed();
  readonly evicted = new Evicted((node) => this.dataIfSound(node));
  /** Called for each content that gains a pin. */
  onPin: ((node: number) => void) | undefined;
  /** The latest overlay that is known to differ from its base, so that `sameBytes` need not compare the two again. */
  lastEdit = { node: EMPTY, base: EMPTY };

  /** Keyed by the number of the view module. */
  private readonly providers = new Map<number, ContentProvider>();
  /** The node of the first content that `add` has made since the store was opened. Later nodes have higher numbers. */
  private firstNewNode = Infinity;

  constructor(readonly store: Store) {
    this.deltas = new DeltaViews(store);
    this.digests = new DigestIndex(store);
    this.packs = new Packs(store);
    this.joins = new Joins(store);
    for (const module of [this.deltas, this.packs, new CompressedViews(store)]) store.register(module);
    this.addProvider(this.replayed);
    this.addProvider(this.evicted);
  }

  addProvider(provider: ContentProvider): void {
    this.store.register(provider);
    this.providers.set(provider.id, provider);
  }

  get(node: number): Content {
    return node === EMPTY ? EMPTY_CONTENT : this.store.content(node);
  }

  /** Undefined for a content that has been freed, and for `EMPTY`. */
  find(node: number): Content | undefined {
    return this.store.findContent(node);
  }

  /** Whether a file, a version or a hold keeps all of a content. False for `EMPTY`. */
  isPinned(node: number): boolean {
    return (this.find(node)?.tally.pins ?? 0) > 0;
  }

  /**
   * Returns `node`, or throws ESTALE if it has no pins. Call it before reading a version that was looked up before a
   * pause, since a version that has been dropped meanwhile may have lost some of its bytes.
   */
  pinned(node: number): number {
    if (node !== EMPTY && !this.store.findContent(node)?.tally.pins)
      throw new YoreError('ESTALE', 'the version has been dropped meanwhile');
    return node;
  }

  /** The provider that has the bytes of `data`, or undefined if the store has them. */
  providerOf({ view }: Data): ContentProvider | undefined {
    return view && this.providers.get(view.module);
  }

  /**
   * Whether a content can be read without a provider. Fetching does not make a content local, but `materialize` does.
   * A content whose record is lost counts as local, so that nothing waits for it and a read reports the damage.
   */
  isLocal(node: number): boolean {
    return !this.providerOf(this.dataIfSound(node));
  }

  /** Whether replay is the content's provider. Code that does not care which provider it is should use `isLocal`. */
  isByOperation(node: number): boolean {
    return isByOperation(this.dataIfSound(node));
  }

  /** Whether only a remote has the content. Unlike one that is stored by operation, a live file may hold it. */
  isEvicted(node: number): boolean {
    return this.evictedId(node) !== undefined;
  }

  /** The blob id of an evicted content. */
  evictedId(node: number): Buffer | undefined {
    return evictedId(this.dataIfSound(node));
  }

  /** Whether two contents are known to be equal without reading them. */
  areKnownEqual(a: number, b: number): boolean {
    const id = a === b ? undefined : this.evictedId(a);
    return a === b || (id !== undefined && this.evictedId(b)?.equals(id) === true);
  }

  /** Has the provider fetch a content that is not local, which can then be read until it has been idle for a while. */
  async ready(node: number): Promise<void> {
    await this.providerOf(this.dataIfSound(node))?.fetch(node);
  }

  /**
   * Returns `node` if it is local, as a view's source must be. The error otherwise is no `NotReady`, since waiting
   * would not help.
   */
  byValue(node: number): number {
    if (this.providerOf(this.get(node).data))
      throw new YoreError('NOT_LOCAL', `content ${node} is not stored by value`);
    return node;
  }

  /** Like `byValue`, for the content of a live file, which may also be evicted. */
  forFile(node: number): number {
    return evictedId(this.get(node).data) ? node : this.byValue(node);
  }

  /**
   * Whether a content was made since the store was opened. Only such a record is known to be exact: an older one may be
   * a stale copy that damage has exposed, or a stand-in from a repair. Assertions about counts apply only to new ones.
   */
  isNew(node: number): boolean {
    return node >= this.firstNewNode;
  }

  length(node: number): number {
    return this.get(node).data.length;
  }

  read(node: number, offset: number, out: Buffer): void {
    this.store.read(this.get(node).data, offset, out);
  }

  bytes(node: number, offset?: number, length?: number): Buffer {
    return this.store.bytes(this.get(node).data, offset, length);
  }

  /** Makes a content, which the same transaction must pin or use. */
  add(data: Data, tally?: Partial<Tally>): number {
    if (data.length === 0) return EMPTY;
    return this.store.transact(() => {
      const node = this.store.newNode();
      this.firstNewNode = Math.min(this.firstNewNode, node);
      for (const source of sourcesOf(data)) {
        this.count(this.byValue(source), 'uses', 1);
        invariant(source < node, 'a new content must copy only from older ones');
      }
      this.store.setContent(node, { data, tally: changedTally(NO_TALLY, tally) });
      this.countEvicted(data, 1);
      return node;
    });
  }

  addBytes(bytes: Buffer): number {
    return this.store.transact(() => this.add(this.store.segments.create(bytes)));
  }

  pin(node: number): void {
    if (node === EMPTY) return;
    this.count(node, 'pins', 1);
    this.onPin?.(node);
  }

  /**
   * Frees the content if nothing refers to it any more. Pass false as `mayHide` for a pin that was held only while the
   * views on the content were being made, so that `hiddenMark` does not rise.
   */
  unpin(node: number, mayHide = true): void {
    if (node === EMPTY) return;
    this.store.transact(() => {
      if (!this.count(node, 'pins', -1)) this.free([node]);
      else if (mayHide && this.isHidden(node)) this.store.count('hidden', 1);
    });
  }

  /** Rises whenever a content with users but no pin loses a reference, and so may hold bytes that nothing needs. */
  get hiddenMark(): number {
    return this.store.counter('hidden');
  }

  get hasHidden(): boolean {
    return this.hiddenMark > 0;
  }

  /** Records that the hidden contents were reclaimed, up to a value of `hiddenMark` that was read before that began. */
  clearHidden(mark: number): void {
    this.store.count('hidden', -mark);
  }

  /** Removes a content's digest from its tally and from the index. Call it before any of its bytes are dropped. */
  forgetDigest(node: number): void {
    const { digest } = this.get(node).tally;
    if (digest.length === 0) return;
    this.digests.remove(digest, node);
    this.annotate(node, { digest: NO_TALLY.digest });
  }

  /** Changes fields of a content's tally. */
  annotate(node: number, changes: Partial<Tally>): void {
    const { data, tally } = this.get(node);
    invariant((changes.pins ?? 0) >= 0 && (changes.uses ?? 0) >= 0, 'pins and uses must not be negative');
    this.store.setContent(node, { data, tally: changedTally(tally, changes) });
  }

  /** Changes how a content is stored. The caller has verified that `data` gives the same bytes, and makes no cycle. */
  rewrite(node: number, data: Data): void {
    this.store.transact(() => {
      for (const source of sourcesOf(data)) this.count(this.byValue(source), 'uses', 1);
      const old = this.get(node);
      invariant(data.length === old.data.length || !this.isNew(node), 'a rewrite must keep the length of a content');
      invariant(!this.makesCycle(node, old, data), 'a content must not be made from itself');
      invariant(old.tally.uses === 0 || !this.providerOf(data), 'the source of a view must stay local');
      const losesJoin = old.tally.joinedTo !== EMPTY && deltaOf(data) !== undefined;
      if (losesJoin) this.joins.remove(node);
      this.store.setContent(node, {
        data,
        tally: losesJoin ? changedTally(old.tally, { joinedTo: EMPTY }) : old.tally,
      });
      this.countEvicted(data, 1);
      this.free(this.releaseData(old.data));
    });
  }

  /** The empty content stands in for one whose record is missing or damaged. */
  private dataIfSound(node: number): Data {
    const content = node === EMPTY ? undefined : unlessDamaged(() => this.store.findContent(node));
    return (content ?? EMPTY_CONTENT).data;
  }

  private isHidden(node: number): boolean {
    const tally = unlessDamaged(() => this.store.findContent(node))?.tally;
    return tally?.pins === 0 && tally.uses > 0;
  }

  /** Whether a source that `data` adds to those of `old` is `node`, or copies from it through any chain of views. */
  private makesCycle(node: number, old: Content, data: Data): boolean {
    const kept = new Set(sourcesOf(old.data));
    const reached = new Set(sourcesOf(data).filter((source) => !kept.has(source)));
    // No chain leads to a content that has no users.
    if (old.tally.uses === 0) return reached.has(node);
    for (const source of reached) for (const next of sourcesOf(this.dataIfSound(source))) reached.add(next);
    return reached.has(node);
  }

  /** Changes a content's pins or uses. Returns whether the content must be kept. */
  private count(node: number, field: 'pins' | 'uses', change: number): boolean {
    // A content that is lost or miscounted must not keep a file from being replaced or deleted.
    const content = change < 0 ? unlessDamaged(() => this.get(node)) : this.get(node);
    if (!content) return true;
    const { data, tally: old } = content;
    if (old[field] + change < 0) {
      invariant(!this.isNew(node), `content ${node} has no ${field} to release`);
      // The other count may be too low as well, so freeing the content could take bytes from a file.
      this.store.log(`content ${node} has fewer ${field} than references, and is kept. Run 'yore check'.`);
      return true;
    }
    const tally = changedTally(old, field === 'pins' ? { pins: old.pins + change } : { uses: old.uses + change });
    this.store.setContent(node, { data, tally });
    return tally.pins + tally.uses > 0;
  }

  private countEvicted(data: Data, sign: 1 | -1): void {
    if (evictedId(data)) this.store.count(EVICTED_BYTES, sign * data.length);
  }

  /** Frees the segments of `data`, and returns the sources that nothing refers to any more. */
  private releaseData(data: Data): number[] {
    this.store.segments.discard(data);
    this.packs.release(data);
    this.countEvicted(data, -1);
    return sourcesOf(data).filter((source) => !this.count(source, 'uses', -1));
  }

  private free(unused: number[]): void {
    for (let node = unused.pop(); node !== undefined; node = unused.pop()) {
      const { data, tally } = this.get(node);
      invariant(tally.pins === 0 && tally.uses === 0, 'a content must be freed only when nothing refers to it');
      this.store.setContent(node, undefined);
      if (tally.joinedTo !== EMPTY) this.joins.remove(node);
      if (tally.digest.length > 0) unlessDamaged(() => this.digests.remove(tally.digest, node));
      for (const source of this.releaseData(data)) unused.push(source);
      if (deltaOf(data)?.sources.some((source) => this.isHidden(source))) this.store.count('hidden', 1);
    }
  }
}
