import { type Name, ROOT_INODE } from '../file-system.js';
import type { Ledgers, NameState } from '../records/name-logs.js';
import { isFile } from '../modes.js';
import { joinPath } from '../paths.js';

/** A ledger or an archive, with the path that best names it. */
export interface Reached {
  readonly kind: 'ledger' | 'archive';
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
 * Reaches, once each, every ledger and archive that any name has ever referred to: in the whole volume, or `from` one
 * ledger or one name in it. Those that names own now come first, so they get those names. `onFailure` hears of a
 * ledger that cannot be read to its end.
 */
export function* walkHistory(
  ledgers: Ledgers,
  onFailure: (error: unknown, path: Name) => void = (error): never => {
    throw error;
  },
  from: { ledger: number; name?: Name; path: Name } = { ledger: ledgers.of(ROOT_INODE), path: '' },
): Generator<Reached> {
  const seen = new Set([0]);
  const [owned, former]: [Reached[], Reached[]] = [[], []];
  const add = (found: Reached): void => void (seen.has(found.node) || (found.isOwned ? owned : former).push(found));
  const follow = (ledger: Reached, name: Name, state: NameState): void => {
    const path = joinPath(ledger.path, name);
    const refer = (from: NameState, isLatest: boolean): void => {
      const [isOwned, isInnerOwned] = [from.archiveUntil, from.ledgerUntil].map(
        (until) => isLatest && ledger.isOwned && !until,
      ) as [boolean, boolean];
      const [hasMoved, hasInnerMoved] = [from.archiveUntil, from.ledgerUntil].map(
        (until) => ledger.hasMoved || until > 0,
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
      if (!met.has(from.ledger))
        add({
          kind: 'ledger',
          node: from.ledger,
          path,
          isOwned: isInnerOwned,
          hasMoved: hasInnerMoved,
          fate: 'deleted',
        });
      met.add(from.archive).add(from.ledger);
    };
    // The last state that refers to a node says what became of it.
    const met = new Set<number>();
    refer(state, true);
    for (const [, earlier] of [...ledgers.changes(ledger.node, name)].reverse()) refer(earlier, false);
  };
  const top: Reached = {
    kind: 'ledger',
    node: from.ledger,
    path: from.path,
    isOwned: true,
    hasMoved: false,
    fate: 'deleted',
  };
  if (from.name === undefined) add(top);
  else follow(top, from.name, ledgers.state(from.ledger, from.name));
  for (let next = owned.pop() ?? former.pop(); next; next = owned.pop() ?? former.pop()) {
    if (seen.has(next.node)) continue;
    seen.add(next.node);
    yield next;
    if (next.kind === 'archive') continue;
    try {
      for (const [name, state] of ledgers.states({ node: next.node, until: Infinity })) follow(next, name, state);
    } catch (error) {
      onFailure(error, next.path);
    }
  }
}
