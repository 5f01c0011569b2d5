import { EMPTY, EVICTED_BYTES, STRAYS } from '../../archive/contents.js';
import { addEvicted, evict } from '../../archive/storage-forms.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { unlessDamaged } from '../../store/damage.js';
import type { Name } from '../file-system.js';
import type { Flusher } from '../flush.js';
import { type Reached, walkHistoryInSlices } from '../history/history-walk.js';
import { Costs } from './costs.js';
import { hasKeepRule } from './rules.js';

const LAZY = 'lazy';

/** A content, and the versions that have it. */
export interface VersionedContent {
  readonly content: number;
  readonly versions: { readonly archive: number; readonly number: number; readonly path: Name }[];
  /** The moment of the latest of those versions. */
  time: number;
  /** Whether one of them is the latest version of a file that exists. */
  isCurrent: boolean;
}

/** What a remote has to say about a content that is to be evicted to it. */
export interface RemoteCopy {
  readonly id: Buffer;
  readonly holes: number;
  /** The keys of holds that the content may lose. Any other hold keeps it local. */
  readonly spareHolds: readonly string[];
}

/** The volume's side of eviction. It knows of no remote: src/remote/lazy decides what is safe to evict. */
export class Evictions {
  constructor(private readonly flusher: Flusher) {}

  /** The length of all evicted contents together. */
  get bytes(): number {
    return unlessDamaged(() => this.flusher.unflushed().store.counter(EVICTED_BYTES)) ?? 0;
  }

  /** Whether the store is a lazy clone, whose current files may be evicted too. */
  get isLazy(): boolean {
    return (unlessDamaged(() => this.flusher.unflushed().store.counter(LAZY)) ?? 0) > 0;
  }

  setLazy(isLazy: boolean): void {
    this.flusher.forWriting().store.setCounter(LAZY, Number(isLazy));
  }

  /** Whether the user has limited the store in any way. Only then may a pull leave contents on the remote. */
  get isLimited(): boolean {
    const rules = this.flusher.unflushed().settings.values;
    return hasKeepRule(rules) || rules.maxSize !== undefined || rules.localSize !== undefined || this.isLazy;
  }

  /** Whether there may be a stray: an evicted content that is still needed, and is no version's any more. */
  get mayHaveStrays(): boolean {
    return this.flusher.unflushed().store.counter(STRAYS) > 0;
  }

  /** The local contents of old versions, oldest first, each with about what it takes in the store. */
  async candidates(slicer: TimeSlicer): Promise<(VersionedContent & { bytes: number })[]> {
    const { contents } = this.flusher.forReading().archives;
    const costs = new Costs(contents);
    const found = await this.versioned(slicer, (content) => contents.isLocal(content));
    const old = [];
    for (const candidate of found.sort((a, b) => a.time - b.time)) {
      if (!candidate.isCurrent) old.push({ ...candidate, bytes: costs.ofVersion(candidate.content) });
      await slicer.pause();
    }
    return old;
  }

  /** The evicted contents that versions have. */
  evicted(slicer: TimeSlicer): Promise<VersionedContent[]> {
    const { contents } = this.flusher.forReading().archives;
    return this.versioned(slicer, (content) => contents.isEvicted(content));
  }

  /** Every evicted content, strays included. */
  async *all(slicer: TimeSlicer): AsyncGenerator<number> {
    const { store, archives } = this.flusher.forReading();
    for await (const nodes of store.nodes()) {
      for (const node of nodes) {
        if (archives.contents.isEvicted(node)) yield node;
        await slicer.pause();
      }
    }
  }

  /** Calls `rescue` for each stray. Once that has succeeded for all, `mayHaveStrays` tells only of later ones. */
  async forEachStray(slicer: TimeSlicer, rescue: (content: number) => Promise<void>): Promise<void> {
    const { store } = this.flusher.forReading();
    const mark = store.counter(STRAYS);
    const versioned = new Set((await this.evicted(slicer)).map(({ content }) => content));
    for await (const content of this.all(slicer)) if (!versioned.has(content)) await rescue(content);
    store.count(STRAYS, -mark);
  }

  /** Whether nothing pins a content but the versions that were found, and `spareHolds` of the caller's. */
  isOnlyHistory({ content, versions }: VersionedContent, spareHolds: readonly string[]): boolean {
    const { archives, holds } = this.flusher.forReading();
    const pins =
      versions.filter(({ archive, number }) => archives.get(archive, number)?.content === content).length +
      spareHolds.filter((key) => holds.get(key) === content).length;
    return pins === versions.length + spareHolds.length && archives.contents.find(content)?.tally.pins === pins;
  }

  /**
   * Frees a candidate's bytes, unless something else has come to need them, and returns the evicted content. If views
   * copy from the candidate, its versions get a new content instead. The old one is then hidden, as if retention had
   * dropped it, and the background keeps only the ranges that those views copy.
   */
  evict(candidate: VersionedContent, { id, holes, spareHolds }: RemoteCopy): number | undefined {
    const { store, archives, holds } = this.flusher.forWriting();
    const { contents } = archives;
    const { content, versions } = candidate;
    if (!contents.isLocal(content) || !this.isOnlyHistory(candidate, spareHolds)) return undefined;
    const evicted = store.transact(() => {
      for (const key of spareHolds) holds.set(key, undefined);
      const { data, tally } = contents.get(content);
      if (tally.uses === 0) return (evict(contents, content, id, holes), content);
      const successor = addEvicted(contents, data.length, id, holes);
      for (const { archive, number } of versions) archives.replaceContent(archive, number, successor);
      return successor;
    });
    if (evicted !== content) contents.evicted.succeed(content, evicted);
    return evicted;
  }

  /** Has the background make deltas of versions that have been fetched whole. */
  requeue({ versions }: VersionedContent): void {
    const { archives } = this.flusher.forWriting();
    for (const { archive, number } of versions) archives.requeue(archive, number);
  }

  private async versioned(slicer: TimeSlicer, isWanted: (content: number) => boolean): Promise<VersionedContent[]> {
    const { nameLogs, archives } = this.flusher.forReading();
    const found = new Map<number, VersionedContent>();
    const addVersionsOf = async ({ node: archive, path, fate }: Reached): Promise<void> => {
      const current = fate === 'live' ? archives.latest(archive)?.[0] : undefined;
      for (const [number, { content, time }] of archives.versions(archive)) {
        if (content !== EMPTY && isWanted(content)) {
          const entry = found.get(content) ?? { content, versions: [], time, isCurrent: false };
          entry.versions.push({ archive, number, path });
          entry.time = Math.max(entry.time, time);
          entry.isCurrent ||= number === current;
          found.set(content, entry);
        }
        await slicer.pause();
      }
    };
    for await (const reached of walkHistoryInSlices(nameLogs, slicer))
      if (reached.kind === 'archive') await addVersionsOf(reached);
    return [...found.values()];
  }
}
