/** Turns the broad notices in an outbox into those that a batch is made of. */
import { unlessDamaged } from '../../store/damage.js';
import type { Pacer } from '../../async/time-slicer.js';
import { adopt } from '../../volume/live/adoption.js';
import type { Name } from '../../volume/file-system.js';
import { walkHistory } from '../../volume/history/history-walk.js';
import { IGNORE_FILE } from '../../volume/history/ignores.js';
import { isFolder } from '../../volume/modes.js';
import type { Notice } from '../../volume/records/change-feed.js';
import { joinPath } from '../../volume/paths.js';
import type { Link } from '../state/remote-state.js';
import { observe, placeOf } from './observe.js';

function* inHistory({ parts: { ledgers, archives, clock } }: Link): Generator<Notice> {
  for (const { moment } of clock.jumps()) yield { kind: 'jump', moment };
  yield { kind: 'tags' };
  yield { kind: 'tree', path: '' };
  for (const { kind, node } of walkHistory(ledgers)) {
    if (kind === 'archive') {
      for (const [number] of archives.versions(node)) yield { kind: 'version', archive: node, number };
      if (archives.lastNumber(node) > 0) yield { kind: 'version', archive: node, number: archives.lastNumber(node) };
      continue;
    }
    yield { kind: 'ledger', ledger: node };
    for (const [name] of ledgers.states({ node, until: Infinity }))
      for (const [time] of ledgers.changes(node, name)) yield { kind: 'state', ledger: node, name, time };
  }
}

/** A folder that came or went has changed every path below it. */
function* atPath(link: Link, path: Name): Generator<Notice> {
  const place = placeOf(link.parts, path);
  if (place) unlessDamaged(() => adopt(link.parts, place));
  yield { kind: 'path', path };
  const shape = observe(link.parts, path)?.shape;
  if ((shape && isFolder(shape)) || !link.syncedNames(path).next().done) yield { kind: 'tree', path };
}

function* inFolder(link: Link, folder: Name): Generator<Notice> {
  const { trees, inodes } = link.parts;
  const live = trees.find(folder);
  if (live?.ino && isFolder(live))
    for (const [name] of [...inodes.entries(live.ino).entries()]) yield* atPath(link, joinPath(folder, name));
  for (const name of link.syncedNames(folder)) yield* atPath(link, joinPath(folder, name));
}

function narrowed(link: Link, notice: Notice): Iterable<Notice> | undefined {
  const { ledgers, inodes } = link.parts;
  if (notice.kind === 'everything') return inHistory(link);
  if (notice.kind === 'tree') return inFolder(link, notice.path);
  if (notice.kind !== 'name') return undefined;
  // A folder that is gone has a notice of its own.
  const { folder } = ledgers.get(notice.ledger);
  if (!folder || !unlessDamaged(() => inodes.find(folder))?.nlink) return [];
  const above = inodes.pathOf(folder);
  return notice.name === IGNORE_FILE ? [{ kind: 'tree', path: above }] : atPath(link, joinPath(above, notice.name));
}

/** Takes a step, and returns undefined if there is none to take: so the caller can go on before anything changes. */
export function survey(link: Link, pacer: Pacer): Promise<void> | undefined {
  const { outbox } = link;
  const [notice] = outbox.notices();
  const notices = notice && narrowed(link, notice);
  if (!notice || !notices) return undefined;
  const { store } = link.parts;
  const narrow = async (): Promise<void> => {
    store.unhurried(() => outbox.take(notice));
    for (const narrower of notices) {
      store.unhurried(() => outbox.add(narrower));
      await pacer.pause();
    }
    store.unhurried(() => outbox.finish(notice));
    await pacer.pause();
  };
  return narrow();
}
