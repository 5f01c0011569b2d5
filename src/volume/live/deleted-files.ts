import type { Archives } from '../../archive/archives.js';
import { EMPTY } from '../../archive/contents.js';
import { affinityOf, type VersionRecorder } from '../history/version-recorder.js';
import type { Name } from '../file-system.js';
import type { Inode, Inodes, DirEntry } from '../records/inodes.js';
import type { NameLogs } from '../records/name-logs.js';
import type { Author } from '../records/open-jobs.js';
import { isFile } from '../modes.js';
import type { Saves } from './saves.js';
import type { Settings } from '../records/settings.js';

/** The last name of a deleted file, and the archive that holds the versions of that name. */
export interface LastName {
  readonly nameLog: number;
  readonly name: Name;
  readonly archive: number;
  /** The number of the file's newest version in that archive. */
  version: number;
}

/**
 * Makes versions of files that are changed after they lost their last name. The kernel may deliver writes to a shared
 * mapping as late as the munmap, so a write that was made before a deletion can arrive after it.
 */
export class DeletedFiles {
  constructor(
    private readonly inodes: Inodes,
    private readonly nameLogs: NameLogs,
    private readonly archives: Archives,
    private readonly recorder: VersionRecorder,
    private readonly saves: Saves,
    private readonly settings: Settings,
  ) {}

  /**
   * Call it just before a file loses its last name. Returns undefined if later changes are not to be kept: the file is
   * ignored, or it is still empty, as an anonymous temporary file is.
   */
  lastName(dirent: DirEntry, inode: Inode): LastName | undefined {
    if (!this.recorder.isRecorded(dirent, inode)) return undefined;
    const nameLog = this.nameLogs.of(dirent.folder);
    const { archive } = this.nameLogs.state(nameLog, dirent.name);
    const latest = archive ? this.archives.latest(archive) : undefined;
    if (!latest || latest[1].content === EMPTY) return undefined;
    return { nameLog, name: dirent.name, archive, version: latest[0] };
  }

  /**
   * Commits a deleted file's draft, and adds the content to the history of its last name. That name stays deleted, or
   * stays another file's. Call it outside any transaction.
   */
  save(ino: number, last: LastName, author: Author): void {
    const { archives, recorder } = this;
    const { nameLog, name, archive } = last;
    const own = archives.get(archive, last.version);
    // If that version is gone, the history was purged or has expired, and the file's bytes must not come back.
    if (!own || this.settings.values.policy === 'none') return;
    this.saves.commit(ino, 'sync');
    const { content, mode, uid, gid } = this.inodes.get(ino);
    if (content === EMPTY || content === own.content) return;
    last.version = archives.store.transact(() => {
      const [latestNumber, latest] = archives.latest(archive)!;
      const state = this.nameLogs.state(nameLog, name);
      const isReplaced = latestNumber !== last.version || (!state.gone && isFile(state));
      const version = { ...recorder.change(author), content, mode, uid, gid, mtime: undefined };
      const { number, added } = archives.append(archive, version, affinityOf(name));
      if (added) recorder.jobs.touch(version, nameLog, name, true, !state.gone);
      if (!isReplaced) return number;
      // The newest version must stay that of the file which took the name: restore and retention rely on it.
      if (added) archives.append(archive, { ...latest, time: recorder.change().time }, affinityOf(name));
      else archives.amend(archive, archives.latest(archive)!, latest);
      return added ? number : last.version;
    });
  }
}
