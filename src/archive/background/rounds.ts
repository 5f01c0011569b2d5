import { codeOf } from '../../errors.js';
import { bottomOf, withBottom } from '../../store/minor.js';
import type { Archives } from '../archives.js';
import type { WorkerClient } from '../worker/client.js';
import { Differ } from './differ.js';
import { ForwardMethod } from './forward.js';
import type { Job } from './gathering.js';
import { LargeContents } from './large.js';
import { Loose } from './loose.js';
import { type Method, Rewriter } from './method.js';
import { effortFor, Packer } from './packer.js';
import { Reclaiming } from './reclaim.js';
import { ReverseMethod } from './reverse.js';
import { worthRepacking } from './repacking.js';

/** Once this many bytes are loose, packing starts although deltas are still being made. */
const MOST_LOOSE_BYTES = 48 * 1024 * 1024;
/** Under a steady load, a round moves on to its later stages after this long. */
const DELTA_STAGE_MS = 60_000;
/** A routine round looks for hidden bytes at most this often, and for at most this share of the time. */
const RECLAIM_MS = 30_000;
const RECLAIM_SHARE = 1 / 30;
const LEAST_EVACUATED_BYTES = 128 * 1024;
const MOVED_AT_ONCE_BYTES = 2 * 1024 * 1024;
const SWEPT_AT_ONCE = 1000;

/** How much of a pack or hidden content must be live for it to stay. `erase` leaves no dead byte anywhere. */
const LIVE_SHARE = { routine: 0.75, compact: 0.98, erase: 1 };

export type Thoroughness = keyof typeof LIVE_SHARE;

export interface StorageSettings {
  readonly method: 'reverse' | 'forward';
  /** The most versions in a cluster of reverse deltas. */
  readonly clusterLength: number;
  /** Whether a reverse delta may also copy from the patches of recent ones. */
  readonly sourceBuffer: boolean;
}

export const DEFAULT_STORAGE: StorageSettings = { method: 'reverse', clusterLength: 40, sourceBuffer: false };

/** The order of the background's work. Each stage makes work only for later ones. */
export class Rounds {
  readonly loose: Loose;
  private readonly rewriter: Rewriter;
  private readonly differ: Differ;
  private readonly large: LargeContents;
  private readonly packer: Packer;
  private reclaimAfter = 0;
  private evacuateAfter = 0;
  private largeNoSpace: unknown;
  private stageNoSpace: unknown;

  constructor(
    private readonly archives: Archives,
    private readonly worker: WorkerClient,
    private readonly settings: () => StorageSettings,
  ) {
    const { contents } = archives;
    this.loose = new Loose(contents);
    this.rewriter = new Rewriter(contents, this.loose);
    this.differ = new Differ(archives, this.rewriter, worker);
    this.large = new LargeContents(contents, this.loose, worker);
    this.packer = new Packer(contents, this.loose, worker);
  }

  get isReclaimDue(): boolean {
    return this.archives.contents.hasHidden && performance.now() >= this.reclaimAfter;
  }

  /** `isBusy` tells whether the volume is in demand, which lowers the quality of compression. */
  async *round(thoroughness: Thoroughness, isBusy: () => boolean): Job {
    const { store } = this.archives;
    const routine = thoroughness === 'routine';
    this.largeNoSpace = this.stageNoSpace = undefined;
    yield* this.makeDeltas(routine ? performance.now() + DELTA_STAGE_MS : Infinity);
    if (!routine || (this.isReclaimDue && !this.large.isUnderWay)) {
      yield* this.untilDiskIsFull(this.reclaim(LIVE_SHARE[thoroughness]));
      if (!routine) while (await this.stepLarge()) yield;
    }
    yield* this.untilDiskIsFull(this.pack(thoroughness, isBusy));
    yield* this.untilDiskIsFull(this.evacuate(routine, LIVE_SHARE[thoroughness]));
    if (!routine || (!isBusy() && store.isWorthCompacting)) yield* store.compaction();
    if (!routine) await this.updateParity(thoroughness);
    const unfinished = this.stageNoSpace ?? (routine ? this.largeNoSpace : undefined);
    if (unfinished) throw unfinished as Error;
  }

  abandon(): Promise<void> {
    return this.large.abandon();
  }

  private get method(): Method {
    const { method, clusterLength, sourceBuffer } = this.settings();
    return method === 'forward'
      ? new ForwardMethod(this.rewriter)
      : new ReverseMethod(this.archives, this.rewriter, clusterLength, sourceBuffer);
  }

  /** After ENOSPC, large contents wait for the next round, so that the stages that free space still run. */
  private async stepLarge(): Promise<boolean> {
    try {
      return !this.largeNoSpace && (await this.large.step());
    } catch (error) {
      if (codeOf(error) !== 'ENOSPC') throw error;
      this.largeNoSpace = error;
      return false;
    }
  }

  /** Runs a stage. ENOSPC ends only that stage, and the round throws it after the other stages have run. */
  private async *untilDiskIsFull(stage: Job): Job {
    try {
      yield* stage;
    } catch (error) {
      this.noteNoSpace(error);
    }
  }

  /** An update drops the parity of erased bytes even on a full disk, and a purge needs no more than that. */
  private async updateParity(thoroughness: Thoroughness): Promise<void> {
    try {
      await this.archives.store.updateParity();
    } catch (error) {
      if (thoroughness !== 'erase' || codeOf(error) !== 'ENOSPC') this.noteNoSpace(error);
    }
  }

  private noteNoSpace(error: unknown): void {
    if (codeOf(error) !== 'ENOSPC') throw error;
    this.stageNoSpace = error;
  }

  private async *pack(thoroughness: Thoroughness, isBusy: () => boolean): Job {
    const choice = {
      looseBytes: this.loose.small.weight,
      liveShare: LIVE_SHARE[thoroughness],
      mergeAll: thoroughness !== 'routine',
      upgrade: !isBusy(),
    };
    for (const [pack, record] of worthRepacking(this.archives.contents.packs.all(), choice))
      yield this.packer.unpack(pack, record);
    const effort = effortFor(this.loose.small.weight);
    this.packer.rewind();
    // Packs are long-lived and the loose segments are about to be freed, so the two are kept in different shared files.
    if (this.loose.small.weight > 0) this.archives.store.segments.sealShared();
    while (await this.packer.step(isBusy() ? effortFor(Infinity) : effort)) yield;
  }

  private async *makeDeltas(deadline: number): Job {
    // Saves that come during a thorough round must not keep it from ending.
    let budget = deadline === Infinity ? this.archives.totals().versions + this.archives.backlog.weight + 1 : Infinity;
    for (let more = true; more && performance.now() < deadline;) {
      more = budget > 0 && (await this.differ.step(this.method));
      budget -= this.differ.lastCount;
      if (more) yield;
      if (await this.stepLarge()) yield void (more = true);
      while (
        this.loose.small.weight > MOST_LOOSE_BYTES &&
        deadline < Infinity &&
        (await this.packer.step(effortFor(Infinity)))
      )
        yield;
    }
  }

  /** Moves the live segments of mostly dead shared files to a new file. Finding them reads every content's record. */
  private async *evacuate(routine: boolean, liveShare: number): Job {
    const { store, contents } = this.archives;
    const start = performance.now();
    if (routine && start < this.evacuateAfter) return;
    store.segments.sealShared();
    await store.checkpoint();
    const sparse = new Map(
      [...(await store.segments.sharedFiles())].filter(([, { size, liveBytes }]) => liveBytes < size * liveShare),
    );
    const deadBytes = [...sparse.values()].reduce((sum, { size, liveBytes }) => sum + size - liveBytes, 0);
    if (deadBytes <= (routine ? LEAST_EVACUATED_BYTES : 0)) return;
    let moved = 0;
    for await (const nodes of store.nodes()) {
      for (const node of nodes) {
        this.rewriter.transactOrSkip(() => {
          const data = store.findContent(node)?.data;
          const bottom = data && bottomOf(data);
          if (!data || !bottom?.offset || !sparse.has(bottom.file ?? 0)) return;
          store.reserve.claim(bottom.length);
          contents.rewrite(node, withBottom(data, store.segments.create(store.bytes(bottom))));
          moved += bottom.length;
        });
        if (moved > MOVED_AT_ONCE_BYTES) yield void (moved = 0);
      }
      yield;
    }
    store.segments.sealShared();
    this.evacuateAfter = performance.now() + (performance.now() - start) / RECLAIM_SHARE;
  }

  private async *reclaim(liveShare: number): Job {
    const { contents } = this.archives;
    const start = performance.now();
    const mark = contents.hiddenMark;
    yield* new Reclaiming(this.rewriter, this.worker, this.method.depthLimit, liveShare).run();
    const sweep = this.large.chunks.sweep();
    for (let count = 1; !sweep.next().done; count++) if (count % SWEPT_AT_ONCE === 0) yield;
    contents.clearHidden(mark);
    this.reclaimAfter = performance.now() + Math.max(RECLAIM_MS, (performance.now() - start) / RECLAIM_SHARE);
  }
}
