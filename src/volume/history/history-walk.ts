import { type Name, ROOT_INODE } from '../file-system.js';
import type { NameLogs, NameState } from '../records/name-logs.js';
import { isFile } from '../modes.js';
import { joinPath } from '../paths.js';

/** A name log or an archive, with the path that best names it. */
export interface Reached {
  readonly kind: 'nameLog' | 'archive';
  readonly node: number;
  readonly path: Name;
  /** Whether that path would add to it, and does not only remember it. */
  readonly isOwned: boolean;
  /** Whether a rename has taken it, or a folder above it, to another name. */
  readonly hasMoved: boolean;
  /** Of an archive: whether it is that of a live file, and if not, whether `.versions` lists it. */
  readonly fate: 'live' | 'deleted' | 'temporary';
}

function fateOf(state: NameState, isOwned: boolean): Reached['fate'] {
  if (!state.gone && isFile(state)) return isOwned ? 'live' : 'deleted';
  return state.ordinary ? 'deleted' : 'temporary';
}

/**
 * Reaches, once each, every name log and archive that any name has ever referred to: in the whole volume, or `from` one
 * name log or one name in it. Those that names own now come first, so they get those names. `onFailure` hears of a
 * name log that cannot be read to its end.
 */
export function* walkHistory(
  nameLogs: NameLogs,
  onFailure: (error: unknown, path: Name) => void = (error): never => {
    throw error;
  },
  from: { nameLog: number; name?: Name; path: Name } = { nameLog: nameLogs.of(ROOT_INODE), path: '' },
): Generator<Reached> {
  const seen = new Set([0]);
  const [owned, former]: [Reached[], Reached[]] = [[], []];
  const add = (found: Reached): void => void (seen.has(found.node) || (found.isOwned ? owned : former).push(found));
  const follow = (nameLog: Reached, name: Name, state: NameState): void => {
    const path = joinPath(nameLog.path, name);
    const refer = (from: NameState, isLatest: boolean): void => {
      const [isOwned, isInnerOwned] = [from.archiveUntil, from.nameLogUntil].map(
        (until) => isLatest && nameLog.isOwned && !until,
      ) as [boolean, boolean];
      const [hasMoved, hasInnerMoved] = [from.archiveUntil, from.nameLogUntil].map(
        (until) => nameLog.hasMoved || until > 0,
      ) as [boolean, boolean];
      if (!met.has(from.archive))
        add({
          kind: 'archive',
          node: from.archive,
          path,
          isOwned,
          hasMoved,
          fate: isLatest ? fateOf(from, isOwned) : 'deleted',
        });
      if (!met.has(from.nameLog))
        add({
          kind: 'nameLog',
          node: from.nameLog,
          path,
          isOwned: isInnerOwned,
          hasMoved: hasInnerMoved,
          fate: 'deleted',
        });
      met.add(from.archive).add(from.nameLog);
    };
    // The last state that refers to a node says what became of it.
    const met = new Set<number>();
    refer(state, true);
    for (const [, earlier] of [...nameLogs.changes(nameLog.node, name)].reverse()) refer(earlier, false);
  };
  const top: Reached = {
    kind: 'nameLog',
    node: from.nameLog,
    path: from.path,
    isOwned: true,
    hasMoved: false,
    fate: 'deleted',
  };
  if (from.name === undefined) add(top);
  else follow(top, from.name, nameLogs.state(from.nameLog, from.name));
  for (let next = owned.pop() ?? former.pop(); next; next = owned.pop() ?? former.pop()) {
    if (seen.has(next.node)) continue;
    seen.add(next.node);
    yield next;
    if (next.kind === 'archive') continue;
    try {
      for (const [name, state] of nameLogs.states({ node: next.node, until: Infinity })) follow(next, name, state);
    } catch (error) {
      onFailure(error, next.path);
    }
  }
}
