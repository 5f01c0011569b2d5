/** Goes through the names of one moment, for a search that is given the path of a version. */
import { Exclusion } from '../volume/api/listings.js';
import type { TreeNode } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFile } from '../volume/modes.js';
import type { Volume } from '../volume/volume.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { damageAt, historiesIn, type NamedHistory } from './names.js';
import type { Outbox } from './outbox.js';
import type { Scope } from './types.js';

/** Like `historiesIn`, but if the scope has a state, gives only the names of that state, with their records up to it. */
export async function* historiesInScope<Found>(
  volume: Volume,
  scope: Scope,
  outbox: Outbox<Found>,
): AsyncGenerator<NamedHistory> {
  if (!scope.when) {
    yield* historiesIn(volume, scope, outbox);
    return;
  }
  const { trees, historyRecords } = volume;
  const top = volume.history.find(scope.path, scope.when);
  const exclusion = new Exclusion(scope.exclude, scope.path);
  function* children({ node, path }: Visit<TreeNode>): Generator<[Name, TreeNode]> {
    try {
      yield* trees.children(node);
    } catch (error) {
      outbox.add(damageAt(path, error));
    }
  }
  if (!top) return;
  for await (const visit of walkInSlices(top, { path: scope.path, children }, outbox)) {
    const { node, path, parent } = visit;
    const { past, origin } = node;
    if (parent && exclusion.excludes(path, past !== undefined)) {
      visit.skip();
      continue;
    }
    const deleted = trees.find(path) === undefined;
    if (past && parent) yield { path, kind: 'folder', deleted, records: { node: past.nameLog, until: past.moment } };
    if (!isFile(node) || !origin?.version) continue;
    const until = origin.version.time;
    const stateAt = (moment?: number): number =>
      historyRecords.nameLogs.state(origin.nameLog, origin.name, moment).archive;
    // A version that a rename carried here is older than the name's first state.
    const archive = (parent && stateAt(parent.node.past!.moment)) || stateAt();
    yield { path, kind: 'file', deleted, records: { node: archive, until } };
  }
}
