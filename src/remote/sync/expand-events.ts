/**
 * Expands the broad events of a subscription (`everything`, `tree` and `name`) into the narrow ones that a `Batch`
 * reads.
 */
import { unlessDamaged } from '../../store/damage.js';
import type { Name } from '../../volume/file-system.js';
import { IGNORE_FILE } from '../../volume/api/types.js';
import { isFolder } from '../../volume/modes.js';
import type { ChangeEvent, DirEntry } from '../../volume/api/types.js';
import { joinPath } from '../../volume/paths.js';
import { type Listing, type Visit, walk } from '../../volume/walk.js';
import type { RemoteState } from '../state/remote-state.js';
import type { SkippedEvents } from './batch.js';
import { ABSENT, observe } from './observe.js';

/** How many events one transaction adds. File system requests wait while those events are generated. */
const EVENTS_AT_ONCE = 50;

function* inArchive({ volume }: RemoteState, archive: number): Generator<ChangeEvent> {
  const { archives } = volume.historyRecords;
  let number = 0;
  for ([number] of archives.versions(archive)) yield { kind: 'version', archive, number };
  const last = archives.lastNumber(archive);
  if (last > number) yield { kind: 'version', archive, number: last };
}

/** `doneArchives` are left out. It may grow until the `tree` event has been handled. */
function* inHistory(remoteState: RemoteState, doneArchives?: ReadonlySet<number>): Generator<ChangeEvent> {
  const { historyRecords } = remoteState.volume;
  const { nameLogs, clock } = historyRecords;
  for (const { moment } of clock.jumps()) yield { kind: 'jump', moment };
  yield { kind: 'tags' };
  yield { kind: 'tree', path: '' };
  for (const { kind, node } of historyRecords.walk()) {
    if (kind === 'archive') {
      if (!doneArchives?.has(node)) yield* inArchive(remoteState, node);
      continue;
    }
    yield { kind: 'nameLog', nameLog: node };
    for (const [name, time] of nameLogs.moments(node)) yield { kind: 'state', nameLog: node, name, time };
  }
}

/** The events for a changed path. Creating or removing a folder changes every path below it too. */
function* atPath(remoteState: RemoteState, path: Name): Generator<ChangeEvent> {
  const dirent = remoteState.volume.trees.direntOf(path);
  if (dirent) unlessDamaged(() => remoteState.volume.pendingSaves.recordUnignored(dirent));
  yield { kind: 'path', path };
  if (hasPathsBelow(remoteState, path, dirent)) yield { kind: 'tree', path };
}

/** Whether a path is a folder in history, or was one when it was last synced. */
function hasPathsBelow(remoteState: RemoteState, path: Name, dirent: DirEntry | undefined): boolean {
  const { volume } = remoteState;
  const live = dirent && volume.trees.at(dirent);
  if (live && isFolder(live) && isFolder(observe(volume, path, dirent)?.shape ?? ABSENT)) return true;
  return !remoteState.syncedNames(path).next().done;
}

/**
 * The narrow events that `everything` expands to, once each. The volume may change between any two. A live file's
 * versions follow its path, so that both are read while its records are in the cache.
 */
export function* eventsOfVolume(remoteState: RemoteState): Generator<ChangeEvent> {
  const { trees, pendingSaves, historyRecords } = remoteState.volume;
  const { nameLogs } = historyRecords;
  const doneArchives = new Set<number>();
  const children = ({ path }: Visit<undefined>): Listing<undefined> => {
    const live = trees.find(path);
    const names = new Set([...(live && isFolder(live) ? trees.names(live.ino) : []), ...remoteState.syncedNames(path)]);
    return Array.from(names, (name) => [name, undefined]);
  };
  for (const event of inHistory(remoteState, doneArchives)) {
    if (event.kind !== 'tree') {
      yield event;
      continue;
    }
    for (const visit of walk(undefined, { children })) {
      if (!visit.parent) continue;
      const { path } = visit;
      const dirent = trees.direntOf(path);
      if (dirent) unlessDamaged(() => pendingSaves.recordUnignored(dirent));
      if (!hasPathsBelow(remoteState, path, dirent)) visit.skip();
      const state = dirent && nameLogs.state(nameLogs.of(dirent.folder), dirent.name);
      yield { kind: 'path', path };
      if (!state?.archive || state.gone || doneArchives.has(state.archive)) continue;
      doneArchives.add(state.archive);
      yield* inArchive(remoteState, state.archive);
    }
  }
}

function* inFolder(remoteState: RemoteState, folder: Name): Generator<ChangeEvent> {
  const { trees } = remoteState.volume;
  const live = trees.find(folder);
  if (live && isFolder(live))
    for (const name of trees.names(live.ino)) yield* atPath(remoteState, joinPath(folder, name));
  for (const name of remoteState.syncedNames(folder)) yield* atPath(remoteState, joinPath(folder, name));
}

function narrowed(remoteState: RemoteState, event: ChangeEvent): Iterable<ChangeEvent> {
  const { trees, historyRecords } = remoteState.volume;
  if (event.kind === 'everything') return inHistory(remoteState);
  if (event.kind === 'tree') return inFolder(remoteState, event.path);
  if (event.kind !== 'name') return [];
  // A deleted folder has an event of its own.
  const { folder } = historyRecords.nameLogs.get(event.nameLog);
  if (!folder || !unlessDamaged(() => trees.findInode(folder))?.nlink) return [];
  const above = trees.pathOf(folder);
  return event.name === IGNORE_FILE
    ? [{ kind: 'tree', path: above }]
    : atPath(remoteState, joinPath(above, event.name));
}

/** Replaces an event by narrower ones. Yields after each transaction, with the number of events that it added. */
function* expand(remoteState: RemoteState, event: ChangeEvent): Generator<number> {
  const { subscription, volume } = remoteState;
  let isTaken = false;
  const add = (some: readonly ChangeEvent[], isLast: boolean): number => {
    volume.records.transact(() => {
      if (!isTaken) subscription.take(event);
      for (const narrower of some) subscription.add(narrower);
      if (isLast) subscription.finish(event);
    });
    isTaken = true;
    return Math.max(1, some.length);
  };
  const some: ChangeEvent[] = [];
  for (const narrower of narrowed(remoteState, event))
    if (some.push(narrower) === EVENTS_AT_ONCE) yield add(some.splice(0), false);
  yield add(some, true);
}

/**
 * Expands the broad events, in steps between which the caller may pause. Each step yields the number of events that it
 * handled. It always ends, but may leave broad events that arrived during a pause.
 */
export function* expandEvents(remoteState: RemoteState): Generator<number> {
  const { subscription } = remoteState;
  for (const kind of ['everything', 'name', 'tree'] as const) {
    // Programs add only `name` events. The limit keeps them from prolonging this for ever.
    for (let left = kind === 'name' ? subscription.size() : Infinity; left > 0; left--) {
      const [event] = subscription.events(kind);
      if (event?.kind !== kind) break;
      yield* expand(remoteState, event);
    }
  }
}

/** The events that a `Batch` can read, without those that this push has skipped. */
export function* narrowEvents(
  { subscription }: RemoteState,
  skipped: SkippedEvents,
  { onlyWaiting = false } = {},
): Generator<ChangeEvent> {
  for (const event of subscription.events('path', onlyWaiting)) if (!skipped.has(event)) yield event;
}
