import type { Background } from '../../archive/background/background.js';
import type { Progress } from '../../async/progress.js';
import { messageOf, YoreError } from '../../errors.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { SerialQueue } from '../../async/serial-queue.js';
import type { ClockState } from '../clock-jumps.js';
import type { Name } from '../file-system.js';
import type { Parts } from '../parts.js';
import { textOf } from '../paths.js';
import { type PendingJump, toleranceFor } from './ages.js';
import { calendarFor } from './calendar.js';
import { DamageGuard } from './damage-guard.js';
import { type Candidate, Pruning } from './pruning.js';
import { hasKeepRule } from './rules.js';
import { EVICTED_BYTES } from '../../archive/contents.js';

/** Automatic retention runs at most once in `PERIOD_MS`, and for at most `SHARE` of the time. */
const PERIOD_MS = 60_000;
const SHARE = 1 / 50;
/** How long automatic retention waits after a rule changes, so that the user can preview the rule and take it back. */
const GRACE_MS = 5 * 60_000;
/**
 * Each pass towards the space cap drops at least this share of the remaining candidates, so that there are few passes.
 */
const LEAST_CAP_STEP = 0.05;

export interface PruneReport {
  readonly dropped: { readonly path: Name; readonly versions: number[] }[];
  readonly versions: number;
  /** In a dry run, an estimate. */
  readonly freedBytes: number;
  /** Set if the store exceeds the space cap even without the versions that may be dropped. */
  readonly overCap: boolean;
  /** The files that keep their old versions because a newer one is damaged. Absent if there are none. */
  readonly heldBack?: Name[];
}

export interface PruneOptions {
  readonly dryRun?: boolean;
  /** Count the time that the clock has skipped as time that has passed, now and from now on. */
  readonly trustClock?: boolean;
  /** For this run only, count each jump forward of up to this many microseconds as time that has passed. */
  readonly trustedGap?: number;
  readonly progress?: Progress;
}

/** The oldest versions that together take about `bytes`. */
function oldest(candidates: readonly Candidate[], bytes: number): Candidate[] {
  let sum = 0;
  return candidates.filter(
    (candidate, i) => (sum += candidate.bytes) - candidate.bytes < bytes || i < candidates.length * LEAST_CAP_STEP,
  );
}

/** A copy of a clock's state in which every jump of at most `upTo` microseconds counts as time that has passed. */
function trusting({ jumps, now }: ClockState, upTo: number): ClockState {
  return { jumps: jumps.map((jump) => (jump.size <= upTo ? { ...jump, trusted: true } : jump)), now };
}

function bytesOf(candidates: readonly Candidate[]): number {
  return candidates.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** Applies the retention settings, on demand and from time to time. With no rule set, it drops nothing. */
export class Retention {
  private readonly serial = new SerialQueue();
  private dueAt = 0;
  private notBefore = 0;
  private hasHeldBack = false;

  constructor(
    private readonly parts: Parts,
    private readonly background: Background,
  ) {}

  /** Runs `work` while no prune or purge is running. */
  exclusively<T>(work: () => Promise<T>): Promise<T> {
    return this.serial.run(work);
  }

  rulesChanged(): void {
    this.notBefore = performance.now() + GRACE_MS;
  }

  /** The large jump of the clock that the age and period rules do not count as elapsed time yet, if there is one. */
  pendingJump(trustedGap = 0): PendingJump | undefined {
    return calendarFor(trusting(this.parts.clock.state(), trustedGap), this.parts.settings.values).pending;
  }

  /** Starts an automatic run if one is due. Call it every few seconds. */
  tick(): void {
    const start = performance.now();
    if (!this.hasRule || start < Math.max(this.dueAt, this.notBefore)) return;
    this.dueAt = Infinity;
    void this.exclusively(() => this.runAutomatically())
      .catch(
        (error: unknown) =>
          this.background.signal.aborted || this.parts.store.log(`retention failed: ${messageOf(error)}`),
      )
      .finally(() => (this.dueAt = performance.now() + Math.max(PERIOD_MS, (performance.now() - start) / SHARE)));
  }

  prune(options: PruneOptions): Promise<PruneReport> {
    const advice = 'Set one first, for example: yore config keep-last 50';
    if (!this.hasRule)
      throw new YoreError('EINVAL', `No retention rule is set, so nothing would be dropped.\n${advice}`);
    return this.exclusively(() => this.run(true, options));
  }

  private get hasRule(): boolean {
    const rules = this.parts.settings.values;
    return hasKeepRule(rules) || rules.maxSize !== undefined;
  }

  /** Dropping an evicted version would lose it, and bring the store no nearer to the space cap. */
  private takesSpace({ archive, number }: Candidate): boolean {
    const { archives } = this.parts;
    const version = this.parts.store.counter(EVICTED_BYTES) > 0 ? archives.get(archive, number) : undefined;
    return !version || !archives.contents.isEvicted(version.content);
  }

  private async runAutomatically(): Promise<void> {
    const { clock, settings } = this.parts;
    const { keepWithin } = settings.values;
    // After a crash, the idle time since the last moment would look like a jump.
    if (keepWithin !== undefined) clock.markAfter(toleranceFor(keepWithin) / 2);
    const { heldBack = [] } = await this.run(false, {});
    if (heldBack.length > 0 && !this.hasHeldBack)
      this.parts.store.log(
        `retention spares ${textOf(heldBack[0]!)}, whose newest version is damaged: run 'yore check'`,
      );
    this.hasHeldBack = heldBack.length > 0;
  }

  private async run(
    onDemand: boolean,
    { dryRun, trustClock, trustedGap = 0, progress }: PruneOptions,
  ): Promise<PruneReport> {
    const { parts, background } = this;
    if (trustClock && !dryRun) parts.clock.trust();
    const clock = (): ClockState => trusting(parts.clock.state(), trustClock && dryRun ? Infinity : trustedGap);
    const rules = parts.settings.values;
    const before = parts.store.storedBytes();
    const { maxSize = Infinity } = rules;
    const slicer = new TimeSlicer(parts.store, background.signal);
    const [pruning, guard] = [new Pruning(parts, slicer), new DamageGuard(parts.archives, slicer, !onDemand)];
    try {
      if (hasKeepRule(rules) || before > maxSize) await pruning.scan(rules, clock());
      let dropped = await guard.allowed(pruning.candidates.filter(({ isKept }) => !isKept));
      let droppableForCap = pruning.candidates.filter((candidate) => candidate.isKept && this.takesSpace(candidate));
      if (dryRun) {
        if (before - bytesOf(dropped) > maxSize)
          dropped = await guard.allowed(dropped.concat(oldest(droppableForCap, before - bytesOf(dropped) - maxSize)));
        return report(dropped, bytesOf(dropped), before - bytesOf(dropped) > maxSize, guard);
      }
      // If the settings changed during the scan, the user may have withdrawn the rule that chose these versions.
      if (parts.settings.values !== rules) return report([], 0, false, guard);
      dropped = await pruning.drop(dropped);
      const trimOperations = (overCap: boolean): void =>
        void (rules.policy === 'eidetic' || parts.operations.removeUnused(overCap));
      trimOperations(before > maxSize);
      // No version is dropped to meet the space cap until the background has compressed all that it can.
      if (onDemand || before > maxSize) await background.finish(progress);
      if (parts.store.storedBytes() > maxSize) {
        await pruning.scan(rules, clock());
        droppableForCap = pruning.candidates.filter((candidate) => this.takesSpace(candidate));
      }
      for (
        let excess;
        (excess = parts.store.storedBytes() - maxSize) > 0 &&
        droppableForCap.length > 0 &&
        parts.settings.values === rules;
      ) {
        const chosen = oldest(droppableForCap, excess);
        droppableForCap = droppableForCap.slice(chosen.length);
        dropped = dropped.concat(await pruning.drop(await guard.allowed(chosen)));
        trimOperations(true);
        await background.finish(progress);
      }
      const after = parts.store.storedBytes();
      return report(dropped, Math.max(0, before - after), after > maxSize, guard);
    } finally {
      pruning.end();
    }
  }
}

function report(
  dropped: readonly Candidate[],
  freedBytes: number,
  overCap: boolean,
  { heldBack }: DamageGuard,
): PruneReport {
  const byPath = new Map<Name, number[]>();
  for (const { path, number } of dropped) if (!byPath.get(path)?.push(number)) byPath.set(path, [number]);
  const list = [...byPath].sort(([a], [b]) => (a < b ? -1 : 1)).map(([path, versions]) => ({ path, versions }));
  return {
    dropped: list,
    versions: dropped.length,
    freedBytes,
    overCap,
    ...(heldBack.size > 0 && { heldBack: [...heldBack].sort() }),
  };
}
