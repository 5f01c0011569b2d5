/**
 * Walks through all of history. Name logs and archives form a graph, not a tree: after a rename, both the old name and
 * the new one refer to the same node.
 */
import { unlessDamaged } from '../../store/damage.js';
import { type Name, ROOT_INODE } from '../file-system.js';
import type { NameLogs, NameState } from '../records/name-logs.js';
import { isFile } from '../modes.js';
import { joinPath } from '../paths.js';
import { wasOrdinary } from './temporary-names.js';
import { type Pausing, walk, walkInSlices, type WalkOptions } from '../walk.js';

/** A name log or an archive, with the path that best names it. */
export interface Reached {
  readonly kind: 'nameLog' | 'archive';
  readonly node: number;
  readonly path: Name;
  /**
   * Whether a change at `path` would be recorded in this node. If not, `path` only referred to the node in the past.
   */
  readonly isOwned: boolean;
  /** Whether the name that refers to the node exists now in its folder. */
  readonly isPresent: boolean;
  /** Whether a rename has taken the node, or a folder above it, to another name. */
  readonly hasMoved: boolean;
  /** For an archive: `live` if its file exists, `deleted` if `.versions` still lists it, and otherwise `temporary`. */
  readonly fate: 'live' | 'deleted' | 'temporary';
}

/** Where a walk begins: at a whole name log, or at one `name` in it. `path` is that of the name log's folder. */
export interface HistoryStart {
  readonly nameLog: number;
  readonly name?: Name;
  readonly path: Name;
}

/** Is told of a name log that cannot be read to its end. The walk goes on unless this throws. */
export type OnFailure = (error: unknown, path: Name) => void;

/**
 * Reaches, once each, every name log and archive that any name has ever referred to, by default in the whole volume.
 * The nodes that names own now come first, so that they get those names' paths. Among those, present names come before
 * deleted ones, since a history that a repair put in lost+found can claim a live folder's name log too.
 */
export function* walkHistory(nameLogs: NameLogs, onFailure?: OnFailure, from?: HistoryStart): Generator<Reached> {
  for (const { node } of walk(undefined, historyGraph(nameLogs, onFailure, from))) if (node) yield node;
}

/** Like `walkHistory`, but pauses after each name that it reads. */
export async function* walkHistoryInSlices(
  nameLogs: NameLogs,
  slicer: Pausing,
  onFailure?: OnFailure,
  from?: HistoryStart,
): AsyncGenerator<Reached> {
  for await (const { node } of walkInSlices(undefined, historyGraph(nameLogs, onFailure, from), slicer))
    if (node) yield node;
}

/**
 * The options for a walk, from an undefined top, that visits each node of a graph once. `referencesIn` gives a node's
 * references in groups, between which the walk may pause. A reference is followed only after all with a lower
 * `rankOf`, which counts from 0. Among equals, the one that was found last goes first.
 */
export function eachNodeOnce<Reference extends { readonly node: number }>(
  starts: readonly Reference[],
  referencesIn: (from: Reference) => Iterable<readonly Reference[]>,
  rankOf: (reference: Reference) => number,
): WalkOptions<Reference | undefined> {
  const seen = new Set<number>();
  const deferred: Reference[][] = [];
  const nextDeferred = (): Reference | undefined => deferred.find((some) => some?.length)?.pop();
  return {
    *children({ node: from }): Generator<[Name, Reference] | undefined> {
      const preferred: Reference[] = [];
      for (const group of from ? referencesIn(from) : [starts]) {
        for (const found of group.filter(({ node }) => !seen.has(node))) {
          const rank = rankOf(found);
          (rank === 0 ? preferred : (deferred[rank] ??= [])).push(found);
        }
        yield undefined;
      }
      for (const found of preferred.reverse()) yield ['', found];
      if (!from) for (let found; (found = nextDeferred());) yield ['', found];
    },
    filter({ node: found }): boolean {
      if (!found || seen.has(found.node)) return false;
      seen.add(found.node);
      return true;
    },
  };
}

function historyGraph(
  nameLogs: NameLogs,
  onFailure: OnFailure | undefined,
  { nameLog, name, path }: HistoryStart = { nameLog: nameLogs.of(ROOT_INODE), path: '' },
): WalkOptions<Reached | undefined> {
  function* referencesIn(folder: Reached): Generator<Reached[]> {
    if (folder.kind === 'archive') return;
    try {
      for (const [name, state] of nameLogs.states({ node: folder.node, until: Infinity }))
        yield* referencesOf(nameLogs, folder, name, state);
    } catch (error) {
      if (!onFailure) throw error;
      onFailure(error, folder.path);
    }
  }
  const top: Reached = {
    kind: 'nameLog',
    node: nameLog,
    path,
    isOwned: true,
    isPresent: true,
    hasMoved: false,
    fate: 'deleted',
  };
  const starts =
    name === undefined ? [top] : [...referencesOf(nameLogs, top, name, nameLogs.state(nameLog, name))].flat();
  return eachNodeOnce(
    starts.filter(({ node }) => node !== 0),
    referencesIn,
    ({ isOwned, isPresent }) => (!isOwned ? 2 : isPresent ? 0 : 1),
  );
}

/**
 * The nodes that one name has ever referred to. Those of its `latest` state come first, in case the rest is damaged.
 */
function* referencesOf(nameLogs: NameLogs, folder: Reached, name: Name, latest: NameState): Generator<Reached[]> {
  const path = joinPath(folder.path, name);
  // The last state that refers to a node says what became of the node. Node 0 means none.
  const met = new Set([0]);
  const newIn = (state: NameState, isLatest: boolean): Reached[] => {
    const found: Reached[] = [];
    for (const [kind, node, until] of [
      ['archive', state.archive, state.archiveUntil],
      ['nameLog', state.nameLog, state.nameLogUntil],
    ] as const) {
      if (met.has(node)) continue;
      met.add(node);
      const isOwned = isLatest && folder.isOwned && !until;
      const fate = kind === 'archive' && isLatest ? fateOf(nameLogs, folder.node, name, state, isOwned) : 'deleted';
      found.push({
        kind,
        node,
        path,
        isOwned,
        isPresent: isLatest && !state.gone,
        hasMoved: folder.hasMoved || until > 0,
        fate,
      });
    }
    return found;
  };
  yield newIn(latest, true);
  yield [...nameLogs.changes(folder.node, name)].reverse().flatMap(([, earlier]) => newIn(earlier, false));
}

function fateOf(nameLogs: NameLogs, node: number, name: Name, state: NameState, isOwned: boolean): Reached['fate'] {
  if (!state.gone && isFile(state)) return isOwned ? 'live' : 'deleted';
  const isOrdinary = unlessDamaged(() => wasOrdinary(nameLogs, { node, until: Infinity }, name, state)) ?? true;
  return isOrdinary ? 'deleted' : 'temporary';
}
