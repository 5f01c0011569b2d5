/** Turns the events of edits into the announcer's calls. */
import { type Name, ROOT_INODE, type TreeEvent } from '../../../volume/file-system.js';
import { S_IFDIR, S_IFREG } from '../../../volume/modes.js';
import type { Call } from './calls.js';

interface Place {
  readonly folder: number;
  readonly name: Name;
}

export function keyOf(folder: number, name: Name): string {
  return `${folder}/${name}`;
}

/** The net effect of some edits on each name, by `keyOf`. A name that got another inode is both removed and created. */
export class Plan {
  readonly removed = new Map<string, TreeEvent>();
  readonly created = new Map<string, TreeEvent>();
  readonly changed = new Map<string, TreeEvent>();

  add(event: TreeEvent): void {
    const { removed, created, changed } = this;
    const key = keyOf(event.folder, event.name);
    if (event.kind === 'removed') {
      changed.delete(key);
      if (!created.delete(key) && !removed.has(key)) removed.set(key, event);
    } else if (event.kind === 'created') {
      created.set(key, event);
      // Some watchers wait for a new file to be written and closed.
      if (event.type === S_IFREG) changed.set(key, { ...event, kind: 'content' });
    } else if (changed.get(key)?.kind !== 'content') changed.set(key, event);
  }
}

function actionFor({ kind, type }: TreeEvent): Call['action'] {
  if (kind === 'removed') return type === S_IFDIR ? 'rmdir' : 'unlink';
  if (kind === 'created') return type === S_IFDIR ? 'mkdir' : 'mknod';
  return kind;
}

interface Visit {
  readonly inner: { call: Call; visit: Visit }[];
  readonly calls: Call[];
}

/**
 * One tour of the folders that hold `events`, which are all removals or none. A folder is created before it is entered, and emptied
 * before it is removed. `placeOf` gives the name of a folder that is not deleted.
 */
export function callsFor(events: readonly TreeEvent[], placeOf: (folder: number) => Place | undefined): Call[] {
  const oldPlaces = new Map(events.filter(({ kind }) => kind === 'removed').map((event) => [event.ino, event]));
  const isRemoving = oldPlaces.size > 0;
  const root: Visit = { inner: [], calls: [] };
  const visits = new Map([[ROOT_INODE, root]]);
  const visitOf = (ino: number): Visit => visits.get(ino) ?? visits.set(ino, { inner: [], calls: [] }).get(ino)!;
  const placed = new Set([ROOT_INODE]);
  for (const event of events) {
    visitOf(event.folder).calls.push({ action: actionFor(event), name: event.name, ino: event.ino });
    for (let ino = event.folder; !placed.has(ino);) {
      placed.add(ino);
      const place = placeOf(ino) ?? oldPlaces.get(ino);
      if (!place) break;
      visitOf(place.folder).inner.push({ call: { action: 'enter', name: place.name, ino }, visit: visitOf(ino) });
      ino = place.folder;
    }
  }

  const calls: Call[] = [];
  for (let path = [root], visit; (visit = path.at(-1));) {
    if (!isRemoving) for (const call of visit.calls.splice(0)) calls.push(call);
    const next = visit.inner.pop();
    if (next) {
      calls.push(next.call);
      path.push(next.visit);
      continue;
    }
    for (const call of visit.calls) calls.push(call);
    path.pop();
    if (visit !== root) calls.push({ action: 'leave', name: '', ino: 0 });
  }
  return calls;
}
