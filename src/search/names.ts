/** Goes through the names that have a history, as `.versions` lists them. */
import { codeOf, messageOf, YoreError } from '../errors.js';
import { Exclusion } from '../volume/api/listings.js';
import { archiveOf, type AsOf, nameLogOf, type NameState } from '../volume/api/types.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder } from '../volume/modes.js';
import { joinPath, namesIn, textOf } from '../volume/paths.js';
import { walkInSlices } from '../volume/walk.js';
import type { Outbox } from './outbox.js';
import type { Scope, Unsearched } from './types.js';

/** A name's history as a file, or as a folder. A name that has been both has two of these. */
export interface NamedHistory {
  readonly path: Name;
  readonly kind: 'file' | 'folder';
  readonly deleted: boolean;
  /** A file's archive, or a folder's name log. */
  readonly records: AsOf;
}

/** Describes damage to the records at a path. Any other error is thrown again. */
export function damageAt(path: Name, error: unknown): { unsearched: Unsearched } {
  if (codeOf(error) !== 'DAMAGED') throw error;
  return { unsearched: { path, reason: 'damaged', message: messageOf(error) } };
}

function historiesOf(path: Name, state: NameState, until: number): NamedHistory[] {
  const [archive, nameLog] = [archiveOf(state, until), nameLogOf(state, until)];
  const isGone = state.gone || until !== Infinity;
  const histories: NamedHistory[] = [];
  if (archive) histories.push({ path, kind: 'file', deleted: isGone || !isFile(state), records: archive });
  if (nameLog) histories.push({ path, kind: 'folder', deleted: isGone || !isFolder(state), records: nameLog });
  return histories;
}

/** Throws ENOENT if the path has no history. */
function historiesAt({ historyRecords: { nameLookup } }: VolumeApi, path: Name): NamedHistory[] {
  const names = namesIn(path);
  const name = names.pop();
  const folder = nameLookup.inside(names);
  if (folder && name === undefined) return [{ path: '', kind: 'folder', deleted: false, records: folder }];
  const history = folder && nameLookup.ofName(folder, name!);
  if (!history) throw new YoreError('ENOENT', `${textOf(path)} has no history`);
  return historiesOf(joinPath(names.join('/'), name!), history.state, folder.until);
}

/** Makes versions of the saves in files that are still open, which would otherwise get theirs later. */
function includeLatestSaves<Found>(volume: VolumeApi, path: Name, outbox: Outbox<Found>): void {
  try {
    volume.pendingSaves.saveCommitted();
  } catch (error) {
    const reason = codeOf(error) === 'DAMAGED' ? 'damaged' : 'unavailable';
    outbox.add({ unsearched: { path, reason, message: `some saves are not versions yet: ${messageOf(error)}` } });
  }
}

/**
 * The file at the scope's path, and every file and folder below it. What a renamed folder holds is given under the
 * latest name that the folder had within the scope. Damage is reported to `outbox`, and the walk goes on.
 */
export async function* historiesIn<Found>(
  volume: VolumeApi,
  { path, exclude }: Scope,
  outbox: Outbox<Found>,
): AsyncGenerator<NamedHistory> {
  const exclusion = new Exclusion(exclude, path);
  /** For each name log that has been listed, up to which moment. */
  const listed = new Map<number, number>();
  /** Folders under names that they have left. They wait, since the walk may yet meet them under a later name. */
  const renamed = new Set<NamedHistory>();

  function* inside(folder: NamedHistory): Generator<[Name, NamedHistory] | undefined> {
    const { node, until } = folder.records;
    if (folder.kind === 'file' || renamed.has(folder) || (listed.get(node) ?? -1) >= until) return;
    listed.set(node, until);
    const records = volume.historyRecords;
    try {
      for (const [name, state] of records.nameLogs.states(folder.records)) {
        const isTemporary = (state.gone || !isFile(state)) && !records.wasOrdinary(folder.records, name, state);
        for (const history of historiesOf(joinPath(folder.path, name), state, until)) {
          const isFolder = history.kind === 'folder';
          if ((isTemporary && !isFolder) || exclusion.excludes(history.path, isFolder)) continue;
          if (isFolder && history.records.until < until) renamed.add(history);
          yield [name, history];
        }
        yield undefined;
      }
    } catch (error) {
      outbox.add(damageAt(folder.path, error));
    }
  }

  includeLatestSaves(volume, path, outbox);
  for (let tops = historiesAt(volume, path); tops.length > 0;) {
    for (const top of tops)
      for await (const { node } of walkInSlices(top, { children: ({ node }) => inside(node) }, outbox))
        if (node !== top || node.kind === 'file') yield node;
    tops = [...renamed].sort((a, b) => b.records.until - a.records.until);
    renamed.clear();
  }
}
