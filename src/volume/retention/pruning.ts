import type { TimeSlicer } from '../../async/time-slicer.js';
import type { ClockState } from '../clock-jumps.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistoryInSlices } from '../history/history-walk.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import { calendarFor } from './calendar.js';
import { Costs } from './costs.js';
import { keptByRules, ageRuleOnly, hasKeepRule } from './rules.js';
import type { RetentionRules } from '../records/settings.js';

const DROPPED_AT_ONCE = 200;

/** A version that is neither current nor needed by a tag. */
export interface Candidate {
  readonly archive: number;
  readonly number: number;
  readonly path: Name;
  readonly time: number;
  /** About what dropping it would free. */
  readonly bytes: number;
  /** Whether a `keep-` rule keeps the version. Only the space cap can then drop it. */
  readonly isKept: boolean;
  /** Whether it is its archive's last version, which is possible only if the file is gone. */
  readonly isLast: boolean;
}

/** The moments between which an archive belonged to an existing file. */
type Span = readonly [from: number, to: number];

/** One run of retention: finds the versions that may go, and drops some. Saves go on meanwhile, and lose nothing. */
export class Pruning {
  /** Oldest first. */
  candidates: Candidate[] = [];
  /** The archives whose last version has been saved again since the scan began. */
  private revived = new Set<number>();

  constructor(
    private readonly parts: Parts,
    private readonly slicer: TimeSlicer,
  ) {}

  /** Fills `candidates`. Call `end` when the run is over. */
  async scan(rules: RetentionRules, clock: ClockState): Promise<void> {
    const { archives, tags } = this.parts;
    this.revived = archives.watchRepeats();
    const [start, calendar] = [clock.now, calendarFor(clock, rules)];
    const pinned = tags.list().map(({ time }) => time);
    const costs = new Costs(archives.contents);
    const { paths, spans } = await this.readNameLogs();
    this.candidates = [];
    for (const [archive, { path, fate }] of paths) {
      const liveSpans = spans.get(archive) ?? [];
      const end = liveSpans.reduce((latest, [, to]) => Math.max(latest, to), 0);
      const versions = [...archives.versions(archive)];
      const timesAsCurrent = versions.map(([, { time }], i) => ({
        time,
        until: Math.min(end, versions[i + 1]?.[1].time ?? Infinity),
      }));
      // A temporary file's content is also a version of the name that it was renamed to, so only the age rule applies.
      const kept = keptByRules(
        timesAsCurrent,
        fate === 'temporary' && hasKeepRule(rules) ? ageRuleOnly(rules) : rules,
        calendar,
      );
      // An archive that a rename brought to this name also serves the tags from before the rename.
      const first = liveSpans.reduce((earliest, [from]) => Math.min(earliest, from), Infinity);
      const needed = new Set(
        pinned
          .filter((time) => time < first || liveSpans.some(([from, to]) => from <= time && time < to))
          .map((time) => archives.latest(archive, time)?.[0]),
      );
      for (const [i, [number, { time, content }]] of versions.entries()) {
        if (needed.has(number) || time >= start || timesAsCurrent[i]!.until >= start) continue;
        this.candidates.push({
          archive,
          number,
          path,
          time,
          bytes: costs.ofVersion(content),
          isKept: kept[i]!,
          isLast: i === versions.length - 1,
        });
        await this.slicer.pause();
      }
    }
    this.candidates.sort((a, b) => a.time - b.time);
  }

  /**
   * The first phase of deletion: the versions leave their archives. Their contents stay for as long as a delta's count
   * of references keeps them, and the background's reclaiming is the second phase. Returns the versions
   * that were dropped.
   */
  async drop(chosen: readonly Candidate[]): Promise<Candidate[]> {
    const { store, archives } = this.parts;
    const dropped: Candidate[] = [];
    for (let at = 0; at < chosen.length; at += DROPPED_AT_ONCE) {
      // A deleted file that comes back with the same bytes makes its last version current again.
      const batch = chosen
        .slice(at, at + DROPPED_AT_ONCE)
        .filter(({ archive, isLast }) => !isLast || !this.revived.has(archive));
      store.transact(() => batch.forEach(({ archive, number }) => archives.remove(archive, number)));
      dropped.push(...batch);
      await this.slicer.pause();
    }
    return dropped;
  }

  end(): void {
    this.parts.archives.unwatchRepeats();
  }

  private async readNameLogs(): Promise<{ paths: Map<number, Reached>; spans: Map<number, Span[]> }> {
    const { nameLogs } = this.parts;
    const [paths, spans] = [new Map<number, Reached>(), new Map<number, Span[]>()];
    for await (const found of walkHistoryInSlices(nameLogs, this.slicer)) {
      const { kind, node } = found;
      if (kind === 'archive') paths.set(node, found);
      for (const [name] of kind === 'nameLog' ? nameLogs.states({ node, until: Infinity }) : []) {
        const states = [...nameLogs.changes(node, name)];
        states.forEach(([from, state], i) => {
          const span: Span = [from, states[i + 1]?.[0] ?? Infinity];
          if (!state.gone && isFile(state) && !spans.get(state.archive)?.push(span)) spans.set(state.archive, [span]);
        });
        await this.slicer.pause();
      }
    }
    return { paths, spans };
  }
}
