import { type Name, ROOT_INODE } from './file-system.js';
import type { Ledgers } from './ledgers.js';

export function joinPath(folder: Name, name: Name): Name {
  return folder === '' ? name : `${folder}/${name}`;
}

/** A ledger or an archive, with the path that best names it. */
export interface Reached {
  readonly kind: 'ledger' | 'archive';
  readonly node: number;
  readonly path: Name;
}

/**
 * Reaches, once each, every ledger and archive that any name has ever referred to. Those that names own now come
 * first, so they get those names. `onFailure` hears of a ledger that cannot be read to its end.
 */
export function* walkHistory(
  ledgers: Ledgers,
  onFailure: (error: unknown, path: Name) => void = (error): never => {
    throw error;
  },
): Generator<Reached> {
  const seen = new Set<number>();
  const owned: Reached[] = [{ kind: 'ledger', node: ledgers.of(ROOT_INODE), path: '' }];
  const former: Reached[] = [];
  for (let next = owned.pop(); next; next = owned.pop() ?? former.pop()) {
    if (next.node === 0 || seen.has(next.node)) continue;
    seen.add(next.node);
    yield next;
    if (next.kind === 'archive') continue;
    try {
      for (const [name, state] of ledgers.states({ node: next.node, until: Infinity })) {
        const path = joinPath(next.path, name);
        (state.archiveUntil ? former : owned).push({ kind: 'archive', node: state.archive, path });
        (state.ledgerUntil ? former : owned).push({ kind: 'ledger', node: state.ledger, path });
        for (const [, { archive, ledger }] of ledgers.changes(next.node, name)) {
          if (archive && archive !== state.archive) former.push({ kind: 'archive', node: archive, path });
          if (ledger && ledger !== state.ledger) former.push({ kind: 'ledger', node: ledger, path });
        }
      }
    } catch (error) {
      onFailure(error, next.path);
    }
  }
}
