/** What happened below a folder, as a list of events. */
import type { Archives } from '../../archive/archives.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import type { HistoryClock } from '../records/history-clock.js';
import { type AsOf, nameLogOf, type NameLogs, type NameState, UNUSED } from '../records/name-logs.js';
import { isFile, isFolder, S_IFMT } from '../modes.js';
import { joinPath } from '../paths.js';
import { walkInSlices } from '../walk.js';
import { eachNodeOnce } from './history-walk.js';
import { wasOrdinary } from './temporary-names.js';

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

/** Which changes to give: the latest `limit` of those after the moment `since` that pass `filter`. */
export interface ChangeQuery {
  readonly since: number;
  readonly limit?: number;
  readonly filter?: (change: Pick<ChangeInfo, 'path' | 'kind' | 'program'>) => boolean;
}

/** The records that changes are read from. */
interface HistoryRecords {
  readonly nameLogs: NameLogs;
  readonly archives: Archives;
  readonly clock: HistoryClock;
}

/** A folder's name log, and the path that the folder is shown under. */
type FolderLog = AsOf & { readonly path: Name };

/** A change as it is first read: `time` holds a moment, and `moved` is the state that a rename left at the old name. */
type Found = Omit<ChangeInfo, 'moment'> & { readonly moved?: NameState };

/** The paths that folders have had. The state that a folder leaves at its old name does not say where it went. */
class FolderPaths {
  private readonly byNameLog = new Map<number, { moment: number; path: Name }[]>();
  private isSorted = false;

  add(nameLog: number, moment: number, path: Name): void {
    if (!this.byNameLog.get(nameLog)?.push({ moment, path })) this.byNameLog.set(nameLog, [{ moment, path }]);
  }

  /** The first path that a folder had after a moment. Call it after the last `add`, with the earliest moment first. */
  after(nameLog: number, moment: number): Name | undefined {
    if (!this.isSorted) for (const each of this.byNameLog.values()) each.sort((a, b) => b.moment - a.moment);
    this.isSorted = true;
    const later = this.byNameLog.get(nameLog) ?? [];
    while ((later.at(-1)?.moment ?? Infinity) <= moment) later.pop();
    return later.at(-1)?.path;
  }
}

function lastOf<T>(items: T[], count: number): T[] {
  return items.slice(Math.max(0, items.length - count));
}

function kindOf(state: NameState): ChangeInfo['kind'] {
  return isFile(state) ? 'file' : isFolder(state) ? 'folder' : 'other';
}

function* eventsOf(
  { nameLogs, archives }: HistoryRecords,
  { node, until }: AsOf,
  name: Name,
  path: Name,
): Generator<Found> {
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

/** Oldest first. Names that only temporary files have had are left out. */
export async function changesBelow(
  records: HistoryRecords,
  top: AsOf,
  topPath: Name,
  { since, limit = Infinity, filter = () => true }: ChangeQuery,
  slicer: TimeSlicer,
): Promise<ChangeInfo[]> {
  const { nameLogs, clock } = records;
  const paths = new Map<number, Name>();
  const folderPaths = new FolderPaths();
  let found: Found[] = [];
  // A rename is read as two events, which can be joined only once every folder's path is known. So keep twice `limit`.
  const latest = (): Found[] =>
    lastOf(
      found.sort((a, b) => a.time - b.time || Number(!a.moved) - Number(!b.moved)),
      2 * limit,
    );
  /** Adds a folder's events to `found`, and gives the folder behind each of its names, if there is one. */
  function* read(folder: FolderLog): Generator<FolderLog[]> {
    for (const [name, state] of nameLogs.states(folder)) {
      const [path, inside] = [joinPath(folder.path, name), nameLogOf(state, folder.until)];
      const isTemporary = state.gone && isFile(state) && !wasOrdinary(nameLogs, folder, name, state);
      if (!isTemporary)
        for (const event of eventsOf(records, folder, name, path))
          if (event.time > since && filter(event)) found.push(event);
      for (const [time, { gone, nameLog }] of state.nameLog ? nameLogs.changes(folder.node, name, since) : [])
        if (!gone && nameLog && time <= folder.until) folderPaths.add(nameLog, time, path);
      if (found.length > 4 * limit + 1000) found = latest();
      yield inside ? [{ ...inside, path }] : [];
    }
  }
  // A folder that was renamed is shown under its latest name.
  const folders = eachNodeOnce([{ ...top, path: topPath }], read, ({ until }) => (until === Infinity ? 0 : 1));
  for await (const { node: folder } of walkInSlices(undefined, folders, slicer))
    if (folder) paths.set(folder.node, folder.path);
  const events = latest().map(({ moved, ...rest }): ChangeInfo => {
    const event = { ...rest, time: clock.timeOf(rest.time), moment: rest.time };
    const folder = moved && paths.get(moved.movedTo);
    const to = moved?.movedTo
      ? folder !== undefined && joinPath(folder, moved.movedName.toString('latin1'))
      : moved && (folderPaths.after(moved.nameLog, rest.time) ?? paths.get(moved.nameLog));
    return to && to !== event.path ? { ...event, to } : event;
  });
  const joined = events.filter((event, i) => event.action !== 'created' || events[i - 1]?.to !== event.path);
  return lastOf(joined, limit);
}
