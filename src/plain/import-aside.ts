import type { Name } from '../volume/file-system.js';
import { MAX_NAME_BYTES } from '../volume/limits.js';
import { textOf } from '../volume/paths.js';
import type { FullStatus } from './folder.js';
import type { ImportContext, ImportEntry } from './import-context.js';

/**
 * Renames a plain file or folder to `NAME.conflict-N`, because it cannot become a version of the store's node of that
 * name. Returns its new entry and status, which the caller must import. `note` begins the line for the user.
 */
export function renameAside(
  context: ImportContext,
  entry: ImportEntry,
  status: FullStatus,
  note = 'the plain one is now',
): [ImportEntry, FullStatus] {
  const { records, report } = context;
  const { folder, parent, name, path } = entry;
  const nameOf = (n: number): Name => `${name.slice(0, MAX_NAME_BYTES - 20)}.conflict-${n}`;
  const pathOf = (n: number): Name => path.slice(0, -name.length) + nameOf(n);
  let n = 1;
  while (folder.status(nameOf(n)) || context.liveAt({ parent, name: nameOf(n) }) || records.get(pathOf(n))) n++;
  folder.move(name, folder, nameOf(n));
  records.forget(path);
  report.conflicts.add(path, `${note} ${textOf(nameOf(n))}`);
  return [{ ...entry, name: nameOf(n), path: pathOf(n) }, folder.status(nameOf(n)) ?? status];
}
