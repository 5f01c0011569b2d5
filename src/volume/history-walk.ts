import { type Name, ROOT_INODE } from './file-system.js';
import type { Ledgers, NameState } from './ledgers.js';
import { isFile } from './modes.js';
import { joinPath } from './paths.js';

/** A ledger or an archive, with the path that best names it. */
export interface Reached {
  readonly kind: 'ledger' | 'archive';
  readonly node: number;
  readonly path: Name;
  /** Whether that path would add to it, and does not only remember it. */
  readonly isOwned: boolean;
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
    const isOwned = ledger.isOwned && !state.archiveUntil;
    add({ kind: 'archive', node: state.archive, path, isOwned, fate: fateOf(state, isOwned) });
    add({ kind: 'ledger', node: state.ledger, path, isOwned: ledger.isOwned && !state.ledgerUntil, fate: 'deleted' });
    for (const [, { archive, ledger: inner }] of ledgers.changes(ledger.node, name)) {
      if (archive !== state.archive) add({ kind: 'archive', node: archive, path, isOwned: false, fate: 'deleted' });
      if (inner !== state.ledger) add({ kind: 'ledger', node: inner, path, isOwned: false, fate: 'deleted' });
    }
  };
  const top: Reached = { kind: 'ledger', node: from.ledger, path: from.path, isOwned: true, fate: 'deleted' };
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
