/** Finds the moment that a user means by a time. */
import type { Archives } from '../../archive/archives.js';
import { type ChangeTest, momentAgo, momentAt } from '../clock-jumps.js';
import type { Name } from '../file-system.js';
import type { HistoryClock } from '../records/history-clock.js';
import { type AsOf, nameLogOf, type NameLogs } from '../records/name-logs.js';
import type { NameLookup } from './name-lookup.js';
import type { Tags } from '../records/tags.js';
import { readTime, type TimeSpec } from '../times.js';

/** The history that a time is looked up in: one name in a folder, or without `name`, everything below the folder. */
export interface Subject {
  readonly folder: AsOf;
  readonly name?: Name;
  /** The most names to search for a change that was made at exactly the given time. */
  readonly mostNames?: number;
}

/**
 * Resolves tags and times to moments. If the wall clock showed a time twice, because it was set back, an exact time
 * resolves to the occasion on which the subject changed.
 */
export class TimeResolver {
  constructor(
    private readonly clock: HistoryClock,
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly nameLookup: NameLookup,
    private readonly tags: Tags,
  ) {}

  /** The moment that a tag or a time names, in this process's time zone. */
  momentOf(label: Name, subject?: Subject): number | undefined {
    const tagged = this.tags.get(label);
    const spec = tagged === undefined ? readTime(label) : undefined;
    return spec ? this.resolve(spec, subject) : tagged;
  }

  resolve(spec: TimeSpec, subject?: Subject): number {
    if ('ago' in spec) return momentAgo(this.clock.state(), spec.ago);
    const history = subject?.name === undefined ? undefined : this.nameLookup.ofName(subject.folder, subject.name);
    const named =
      history && spec.versionName !== undefined ? this.nameLookup.find(history, spec.versionName) : undefined;
    if (named) return named[1].time;
    const changed: ChangeTest = (first, last) =>
      this.tags.list().some(({ time }) => first <= time && time <= last) ||
      (subject !== undefined && this.hasChanged(subject, first, last));
    return momentAt(this.clock.state(), spec, changed);
  }

  private hasChanged({ folder, name, mostNames = Infinity }: Subject, first: number, last: number): boolean {
    const { nameLogs, archives } = this;
    const seen = new Set<number>();
    const pending: [number, Name | undefined][] = [[folder.node, name]];
    let left = mostNames;
    for (let next = pending.pop(); next; next = pending.pop()) {
      const [nameLog, only] = next;
      const states =
        only === undefined
          ? nameLogs.states({ node: nameLog, until: last })
          : [[only, nameLogs.state(nameLog, only, last)] as const];
      for (const [child, state] of states) {
        if (left-- <= 0) return false;
        const [[changedAt] = [Infinity]] = nameLogs.changes(nameLog, child, first - 1);
        // An archive that was copied here by a rename has versions from before the name's first state.
        const archive = state.archive || nameLogs.state(nameLog, child).archive;
        if (changedAt <= last || (archive && (archives.latest(archive, last)?.[1].time ?? -1) >= first)) return true;
        const inside = nameLogOf(state)?.node;
        if (inside && !seen.has(inside)) pending.push([inside, undefined]);
        if (inside) seen.add(inside);
      }
    }
    return false;
  }
}
