/** Finds the part of history that a purge of a path erases. */
import { unlessDamaged } from '../../store/damage.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistory } from '../history/history-walk.js';
import type { AsOf } from '../records/name-logs.js';
import { isFolder } from '../modes.js';
import type { Parts } from '../parts.js';
import { isBelow, namesIn } from '../paths.js';
import { type FormerName, formerNames, wouldBeUntracked } from './unversioned-files.js';

export type NameIn = readonly [nameLog: number, name: Name];

export interface Scan {
  /** All of history, and the part of it at or below the path. */
  readonly all: Reached[];
  readonly within: Reached[];
  /** Whether a node in `within` now belongs to a name outside the path, so that it must stay. */
  readonly belongsElsewhere: (found: Reached) => boolean;
  /** The names whose history is erased. */
  readonly erasedNames: NameIn[];
  /** Names elsewhere whose files were renamed to the path, and have no versions there. */
  readonly formerNames: FormerName[];
}

/** The name log and the name under which a path has a history, if it has one. For the root, `name` is undefined. */
function locate(parts: Parts, path: Name): { folder: AsOf; name: Name | undefined } | undefined {
  const { nameLookup } = parts;
  const names = namesIn(path);
  const name = names.pop();
  const folder = nameLookup.inside(names);
  return folder && (name === undefined || nameLookup.ofName(folder, name)) ? { folder, name } : undefined;
}

/** Whether the path has a history, exists, or has a reason to have no history. If not, it is probably mistyped. */
export function isKnownPath(parts: Parts, path: Name): boolean {
  return !!locate(parts, path) || !!parts.trees.find(path) || wouldBeUntracked(parts, path);
}

/** Reads all of history without pausing, so that the result holds until the caller next awaits. */
export function scan(parts: Parts, path: Name): Scan {
  const { nameLogs } = parts;
  const { folder, name } = locate(parts, path) ?? {};
  const all = [...walkHistory(nameLogs)];
  const elsewhere = new Set(all.filter((found) => found.isOwned && !isBelow(found.path, path)).map(({ node }) => node));
  const above = namesIn(path).slice(0, -1).join('/');
  const within = folder ? [...walkHistory(nameLogs, undefined, { nameLog: folder.node, name, path: above })] : [];
  const belongsElsewhere = ({ node, hasMoved }: Reached): boolean =>
    hasMoved || elsewhere.has(node) || folder?.until !== Infinity;
  const inner = within.filter((found) => found.kind === 'nameLog' && !belongsElsewhere(found)).map(({ node }) => node);
  const erasedNames = inner.flatMap((node) =>
    Array.from(nameLogs.states({ node, until: Infinity }), ([each]): NameIn => [node, each]),
  );
  if (name !== undefined && folder?.until === Infinity) erasedNames.push([folder.node, name]);
  return {
    all,
    within,
    belongsElsewhere,
    erasedNames,
    formerNames: formerNames(parts, all, purgedNames(parts, path, inner)),
  };
}

/**
 * Makes a test of whether a name in a name log is at or below `path`. `inner` lists the name logs there that history
 * refers to. Those of ignored folders are not among them, and are recognised by their parents.
 */
function purgedNames(parts: Parts, path: Name, inner: readonly number[]): (nameLog: number, name: Name) => boolean {
  const { nameLogs, trees, nameLookup } = parts;
  const nameLogAt = (folder: Name): number | undefined => {
    const node = unlessDamaged(() => trees.find(folder));
    return node?.ino && isFolder(node) ? nameLogs.of(node.ino) : undefined;
  };
  const names = namesIn(path);
  const last = names.pop();
  const former = nameLookup.inside(names);
  const parent = nameLogAt(names.join('/')) ?? (former?.until === Infinity ? former.node : undefined);
  const inside = new Set([...inner, nameLogAt(path)]);
  return (nameLog, name) => {
    if (nameLog === parent) return name === last || last === undefined;
    // The parents of deleted folders' name logs can form a loop, and a set is iterated over each only once.
    const chain = new Set([nameLog]);
    for (const node of chain) {
      if (inside.has(node)) return true;
      if (node) chain.add(nameLogs.get(node).parent);
    }
    return false;
  };
}
