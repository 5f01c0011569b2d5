import { closeSync, fstatSync, lstatSync } from 'node:fs';
import type { Read } from '../delta/block-sums.js';
import { YoreError } from '../errors.js';
import { type Folder, type FullStatus, looksAlike, statusOf } from '../plain/folder.js';
import { changedMeanwhile, readerOf, targetOf } from '../plain/streams.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { digestOf } from './bytes.js';
import type { Entry } from './entries.js';
import type { Job } from './job.js';
import type { CopyRoot } from './copy-root.js';
import { isWorkName } from './work-names.js';

/** The files that a sender offers. */
export interface Source {
  /** A folder comes before its contents. Paths that cannot be listed go into the job's failures. */
  list(job: Job): Promise<Entry[]>;
  /** Runs `work` on a listed file. Fails if the file has changed since it was listed, or changes meanwhile. */
  read<T>(path: Name, work: (read: Read) => Promise<T>): Promise<T>;
}

/** A file or a tree on a disk. */
export class PlainSource implements Source {
  private readonly files = new Map<Name, FullStatus>();

  /** `leftOut` is a path below the top that is not to be listed. */
  constructor(
    private readonly root: CopyRoot,
    private readonly leftOut?: Name,
  ) {}

  async list({ failures, settings, pause, exclusion }: Job): Promise<Entry[]> {
    const entries: Entry[] = [];
    const firstNames = new Map<string, number>();
    const add = async (path: Name, folder: Folder, name: Name): Promise<void> => {
      // A name that is excluded whatever its type is not even looked at, so that it cannot fail the copy.
      if (exclusion.excludes(path, true) && exclusion.excludes(path, false)) return;
      if (isWorkName(name)) throw new YoreError('EBUSY', 'it is left from a copy that is not finished');
      const stats = lstatSync(folder.at(name), { bigint: true });
      if (exclusion.excludes(path, stats.isDirectory())) return;
      const status = statusOf(stats);
      const { mode, uid, gid, mtime } = status;
      // The subvolumes of one mount use the same inode numbers.
      const inode = `${stats.dev}:${stats.ino}`;
      const first = firstNames.get(inode) ?? 0;
      const size = isFile(status) ? status.size : status.rdev;
      let detail = targetOf(folder, name, status);
      if (isFile(status) && first === 0) {
        this.files.set(path, status);
        if (settings.checksum) detail = await this.read(path, (read) => digestOf(read, size, pause));
      }
      if (status.nlink > 1 && !isFolder(status) && first === 0) firstNames.set(inode, entries.length);
      entries.push({ path, mode, uid, gid, mtime, size, first, detail });
    };
    await this.root.at('', (folder, name) => add('', folder, name));
    for (const above of entries) {
      if (!isFolder(above)) continue;
      const addAll = async (folder: Folder): Promise<void> => {
        for (const name of folder.names()) {
          const path = joinPath(above.path, name);
          if (path !== this.leftOut) await failures.guard(path, () => add(path, folder, name));
          await pause();
        }
      };
      await failures.guard(above.path, () => this.root.within(above.path, addAll));
    }
    return entries;
  }

  async read<T>(path: Name, work: (read: Read) => Promise<T>): Promise<T> {
    const fd = await this.root.at(path, (folder, name) => folder.read(name));
    const check = (): void => {
      if (!looksAlike(this.files.get(path)!, statusOf(fstatSync(fd, { bigint: true })))) throw changedMeanwhile();
    };
    try {
      check();
      const result = await work(readerOf(fd));
      check();
      return result;
    } finally {
      closeSync(fd);
    }
  }
}
