import { IGNORE_FILE, type LiveNode } from '../volume/api/types.js';
import type { Name } from '../volume/file-system.js';
import { isFolder } from '../volume/modes.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import type { ImportContext, ImportEntry } from './import-context.js';
import type { Baseline, PathRecord, Records } from './records.js';

/** A live node whose plain file is gone. `folder` is the inode of the live folder that holds it. */
interface Candidate {
  readonly folder: number;
  readonly live: LiveNode;
  readonly baseline: Baseline;
}

/**
 * The records in a folder, in the order to delete their files. The ignore file comes last: without it, the files that
 * it ignores would count as tracked, and would each get a version as they are removed.
 */
export function inDeletionOrder(records: Records, folder: Name): [Name, PathRecord][] {
  return [...records.children(folder)].sort(([a], [b]) => Number(a === IGNORE_FILE) - Number(b === IGNORE_FILE));
}

/**
 * Deletes from the live tree a file or folder that is gone from the plain folder, sparing whatever has changed since.
 */
export async function importDeletion(context: ImportContext, top: Omit<ImportEntry, 'folder'>): Promise<void> {
  const { records, origin } = context;
  const children = ({ state, path }: Visit<unknown, Candidate | undefined>): [Name, PathRecord][] | undefined =>
    state && isFolder(state.live) ? inDeletionOrder(records, path) : undefined;
  const options = { children, path: top.path, on: 'both' } as const;
  for await (const visit of walkInSlices(records.get(top.path), options, context)) {
    const name = visit.parent ? visit.name : top.name;
    if (visit.isLeaving) {
      if (visit.state) await removeIfUnchanged(context, name, visit.path, visit.state);
      continue;
    }
    const parent = visit.parent?.state?.live ?? top.parent;
    const baseline = visit.node?.baseline;
    const live = context.liveAt({ parent, name });
    visit.state = baseline && live && !origin.neglected ? { folder: parent.ino!, live, baseline } : undefined;
    if (!visit.state) records.forget(visit.path);
  }
}

async function removeIfUnchanged(context: ImportContext, name: Name, path: Name, candidate: Candidate): Promise<void> {
  const { volume, records, report } = context;
  const { folder, live, baseline } = candidate;
  const isUnchanged = isFolder(live)
    ? live.ino === baseline.ino && volume.trees.isEmpty(live.ino)
    : (live.ino === baseline.ino && live.content === baseline.content) ||
      (await context.digestOf(live))?.equals(baseline.digest) === true;
  if (!isUnchanged && !isFolder(live))
    report.conflicts.add(path, 'it was gone from the plain folder, but the store has a newer save');
  context.edit((tree) => {
    if (isUnchanged) tree.remove({ folder, name });
    records.forget(path);
  });
  if (isUnchanged) report.changes++;
}
