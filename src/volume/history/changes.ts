/** What happened below a folder, as a list of events. */
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import { type AsOf, nameLogOf, type NameState, UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFMT } from '../modes.js';
import type { Parts } from '../parts.js';
import { joinPath } from '../paths.js';

export interface ChangeInfo {
  /** What the clock showed, in microseconds since 1970. */
  readonly time: number;
  readonly moment: number;
  readonly action: 'created' | 'saved' | 'attributes' | 'renamed' | 'deleted';
  readonly path: Name;
  readonly kind: 'file' | 'folder' | 'other';
  readonly version?: number;
  readonly size?: number;
  /** Where a renamed file went, if that is below the same folder. */
  readonly to?: Name;
  /** '' where the kernel did not say. */
  readonly program: string;
}

/** Its `time` is still a moment. */
type Found = Omit<ChangeInfo, 'moment'> & { readonly moved?: NameState };

function lastOf<T>(items: T[], count: number): T[] {
  return items.slice(Math.max(0, items.length - count));
}

function kindOf(state: NameState): ChangeInfo['kind'] {
  return isFile(state) ? 'file' : isFolder(state) ? 'folder' : 'other';
}

function* eventsOf({ nameLogs, archives }: Parts, { node, until }: AsOf, name: Name, path: Name): Generator<Found> {
  const states = [...nameLogs.changes(node, name)].filter(([time]) => time <= until);
  // Versions come in order, so each archive is read on from where the state before left off.
  const next = new Map<number, number>();
  for (const [i, [time, state]] of states.entries()) {
    const before = states[i - 1]?.[1] ?? UNUSED;
    const { program, archive } = state;
    if (state.gone) {
      const action = state.nameLogUntil === time || (state.movedTo && !state.unlinked) ? 'renamed' : 'deleted';
      if (!before.gone)
        yield { time, action, path, kind: kindOf(before), program, moved: action === 'renamed' ? state : undefined };
      continue;
    }
    const isNew = before.gone || (before.mode & S_IFMT) !== (state.mode & S_IFMT);
    let action: ChangeInfo['action'] | undefined = isNew ? 'created' : 'attributes';
    const end = Math.min(until, (states[i + 1]?.[0] ?? Infinity) - 1);
    for (const [version, saved] of isFile(state) ? archives.versions(archive, next.get(archive), end) : []) {
      next.set(archive, version + 1);
      if (saved.time < time) continue;
      const isFirst = saved.time === time;
      yield {
        time: saved.time,
        action: isFirst && isNew ? 'created' : 'saved',
        path,
        kind: 'file',
        version,
        size: archives.sizeOf(saved),
        program: saved.program,
      };
      if (isFirst) action = undefined;
    }
    if (action) yield { time, action, path, kind: kindOf(state), program };
  }
}

/** The latest `limit` changes after the moment `since`, oldest first. Names that only temporary files have borne are left out. */
export async function changesBelow(
  parts: Parts,
  top: AsOf,
  topPath: Name,
  since: number,
  limit: number,
  slicer: TimeSlicer,
): Promise<ChangeInfo[]> {
  const { nameLogs, clock } = parts;
  const paths = new Map<number, Name>();
  const queue: [AsOf, Name][] = [[top, topPath]];
  const former: [AsOf, Name][] = [];
  let found: Found[] = [];
  // A rename is found as two events, which only the paths of all folders can join.
  const latest = (): Found[] =>
    lastOf(
      found.sort((a, b) => a.time - b.time || Number(!a.moved) - Number(!b.moved)),
      2 * limit,
    );
  for (let next = queue.pop(); next; next = queue.pop() ?? former.pop()) {
    const [nameLog, folder] = next;
    if (paths.has(nameLog.node)) continue;
    paths.set(nameLog.node, folder);
    for (const [name, state] of nameLogs.states(nameLog)) {
      const [path, inside] = [joinPath(folder, name), nameLogOf(state, nameLog.until)];
      if (inside) (inside.until === Infinity ? queue : former).push([inside, path]);
      if (state.gone && isFile(state) && !state.ordinary) continue;
      for (const event of eventsOf(parts, nameLog, name, path)) if (event.time > since) found.push(event);
      if (found.length > 4 * limit + 1000) found = latest();
      await slicer.pause();
    }
  }
  const events = latest().map(({ moved, ...rest }): ChangeInfo => {
    const event = { ...rest, time: clock.timeOf(rest.time), moment: rest.time };
    const folder = moved && paths.get(moved.movedTo);
    const to = moved?.movedTo
      ? folder !== undefined && joinPath(folder, moved.movedName.toString('latin1'))
      : moved && paths.get(moved.nameLog);
    return to && to !== event.path ? { ...event, to } : event;
  });
  const joined = events.filter((event, i) => event.action !== 'created' || events[i - 1]?.to !== event.path);
  return lastOf(joined, limit);
}
