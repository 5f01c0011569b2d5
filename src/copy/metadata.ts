import { setMtime } from '../os/file-calls.js';
import { type Folder, sameTime } from '../plain/folder.js';
import { changedMeanwhile } from '../plain/streams.js';
import type { Name } from '../volume/file-system.js';
import { isFolder, isSymlink, PERMISSIONS, S_ISGID, S_ISUID } from '../volume/modes.js';
import type { Entry } from './entries.js';

/** Gives a name the mode and the time of an entry, where they differ. */
export function applyMetadata(folder: Folder, name: Name, entry: Entry): void {
  const status = folder.status(name);
  if (!status) throw changedMeanwhile();
  // Owners are not copied, and a program must not come to run with the rights of whoever copied it.
  const withheld = (status.uid === entry.uid ? 0 : S_ISUID) | (status.gid === entry.gid ? 0 : S_ISGID);
  const mode = entry.mode & PERMISSIONS & ~(isFolder(entry) ? 0 : withheld);
  if (!sameTime(status.mtime, entry.mtime)) setMtime(folder.at(name), entry.mtime);
  if (!isSymlink(status) && (status.mode & PERMISSIONS) !== mode) folder.chmod(name, mode);
}
