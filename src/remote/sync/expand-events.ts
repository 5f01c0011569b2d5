/** Turns the broad notices in an outbox into those that a batch is made of. */
import { unlessDamaged } from '../../store/damage.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { adopt } from '../../volume/live/adoption.js';
import type { Name } from '../../volume/file-system.js';
import { walkHistory } from '../../volume/history/history-walk.js';
import { IGNORE_FILE } from '../../volume/api/types.js';
import { isFolder } from '../../volume/modes.js';
import type { ChangeEvent } from '../../volume/api/types.js';
import { joinPath } from '../../volume/paths.js';
import type { RemoteState } from '../state/remote-state.js';
import { observe, direntOf } from './observe.js';

function* inHistory({ parts: { nameLogs, archives, clock } }: RemoteState): Generator<ChangeEvent> {
  for (const { moment } of clock.jumps()) yield { kind: 'jump', moment };
  yield { kind: 'tags' };
  yield { kind: 'tree', path: '' };
  for (const { kind, node } of walkHistory(nameLogs)) {
    if (kind === 'archive') {
      for (const [number] of archives.versions(node)) yield { kind: 'version', archive: node, number };
      if (archives.lastNumber(node) > 0) yield { kind: 'version', archive: node, number: archives.lastNumber(node) };
      continue;
    }
    yield { kind: 'nameLog', nameLog: node };
    for (const [name] of nameLogs.states({ node, until: Infinity }))
      for (const [time] of nameLogs.changes(node, name)) yield { kind: 'state', nameLog: node, name, time };
  }
}

/** A folder that came or went has changed every path below it. */
function* atPath(remoteState: RemoteState, path: Name): Generator<ChangeEvent> {
  const dirent = direntOf(remoteState.parts, path);
  if (dirent) unlessDamaged(() => adopt(remoteState.parts, dirent));
  yield { kind: 'path', path };
  const shape = observe(remoteState.parts, path)?.shape;
  if ((shape && isFolder(shape)) || !remoteState.syncedNames(path).next().done) yield { kind: 'tree', path };
}

function* inFolder(remoteState: RemoteState, folder: Name): Generator<ChangeEvent> {
  const { trees, inodes } = remoteState.parts;
  const live = trees.find(folder);
  if (live?.ino && isFolder(live))
    for (const [name] of [...inodes.entries(live.ino).entries()]) yield* atPath(remoteState, joinPath(folder, name));
  for (const name of remoteState.syncedNames(folder)) yield* atPath(remoteState, joinPath(folder, name));
}

function narrowed(remoteState: RemoteState, event: ChangeEvent): Iterable<ChangeEvent> | undefined {
  const { nameLogs, inodes } = remoteState.parts;
  if (event.kind === 'everything') return inHistory(remoteState);
  if (event.kind === 'tree') return inFolder(remoteState, event.path);
  if (event.kind !== 'name') return undefined;
  // A folder that is gone has a notice of its own.
  const { folder } = nameLogs.get(event.nameLog);
  if (!folder || !unlessDamaged(() => inodes.find(folder))?.nlink) return [];
  const above = inodes.pathOf(folder);
  return event.name === IGNORE_FILE
    ? [{ kind: 'tree', path: above }]
    : atPath(remoteState, joinPath(above, event.name));
}

/** Takes a step, and returns undefined if there is none to take: so the caller can go on before anything changes. */
export function expandNextEvent(remoteState: RemoteState, slicer: TimeSlicer): Promise<void> | undefined {
  const { subscription } = remoteState;
  const [event] = subscription.events();
  const events = event && narrowed(remoteState, event);
  if (!event || !events) return undefined;
  const { store } = remoteState.parts;
  const narrow = async (): Promise<void> => {
    store.unhurried(() => subscription.take(event));
    for (const narrower of events) {
      store.unhurried(() => subscription.add(narrower));
      await slicer.pause();
    }
    store.unhurried(() => subscription.finish(event));
    await slicer.pause();
  };
  return narrow();
}
