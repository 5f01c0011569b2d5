/** The conflict copies that sync has put in the volume. One is dealt with once it is deleted or renamed. */
import { unlessDamaged } from '../../store/damage.js';
import type { Directory } from '../../store/directory.js';
import { minorKey } from '../../store/keys.js';
import { NO_BYTES, RAW } from '../../store/schema.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import type { Name } from '../../volume/file-system.js';

/** Beside the list of remotes, so that a conflict outlasts the remote that it came through. */
const CONFLICTS = minorKey(5, 4, 'conflicts');
/** Every device gives a conflict copy such a name, so one that was made elsewhere is known too. */
const CONFLICT_NAME = /conflict-\d{4}-\d\d-\d\d-[0-9a-f]{8}[^/]*$/;
/** A database's side files, and a git ref's log, go with the copy that they belong to. */
const COMPANION = /-(wal|shm|journal)$|(^|\/)logs\/refs\//;

const noted = ({ records }: VolumeApi): Directory<Buffer> => records.directory(CONFLICTS, RAW);
const notedPaths = (volume: VolumeApi): Name[] =>
  unlessDamaged(() => Array.from(noted(volume).entries(), ([path]) => path)) ?? [];
const exists = ({ trees }: VolumeApi, path: Name): boolean => unlessDamaged(() => trees.find(path)) !== undefined;

export function isConflictPath(path: Name): boolean {
  return CONFLICT_NAME.test(path);
}

export function noteConflict(volume: VolumeApi, path: Name): void {
  const table = noted(volume);
  if (unlessDamaged(() => table.get(path) ?? (table.set(path, NO_BYTES), true))) return;
  volume.records.repairDirectory(CONFLICTS);
  table.set(path, NO_BYTES);
}

/** The conflict copies that are still there. */
export function openConflicts(volume: VolumeApi): Name[] {
  return notedPaths(volume).filter((path) => !COMPANION.test(path) && exists(volume, path));
}

export function forgetSettledConflicts(volume: VolumeApi): void {
  for (const path of notedPaths(volume)) if (!exists(volume, path)) noted(volume).delete(path);
}
