import fs from 'node:fs';
import { YoreError } from '../errors.js';
import { makeSpecial, unless } from '../os/file-calls.js';
import { type Folder, type FullStatus, looksAlike, sameTime, splitPath } from '../plain/folder.js';
import { FolderCursor } from '../plain/folder-cursor.js';
import { readerOf, targetOf } from '../plain/streams.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isFolder, isSymlink, PERMISSIONS, S_IFMT } from '../volume/modes.js';
import { joinPath } from '../volume/paths.js';
import { type Visit, walkInSlices } from '../volume/walk.js';
import { findBasis, isBlockDevice } from './basis.js';
import { digestOf } from './bytes.js';
import type { Entry, Listing } from './entries.js';
import type { Job } from './job.js';
import { applyMetadata } from './metadata.js';
import type { CopyRoot } from './copy-root.js';
import { checkDistinct, extrasIn, lookAlikes } from './spellings.js';
import { recoveryName, temporaryName } from './work-names.js';

const OWNER_ALL = 0o700;

/** Makes every change to the destination except to the bytes of files: folders, links, modes, times and deletions. */
export class DestinationTree {
  /** The folders that are there. In a dry run, the others are those that would be made. */
  private readonly folders = new Set<Name>();
  /** The entries that match the source, whether they did before or have been copied. */
  private readonly upToDate = new Set<Entry>();
  /**
   * The hard-linked inodes that some entry has kept. A second entry must not keep one: in the source, the two are not
   * linked.
   */
  private readonly kept = new Set<string>();
  private readonly lookAlikes: ReadonlyMap<Entry, readonly Name[]>;

  constructor(
    private readonly root: CopyRoot | undefined,
    private readonly listing: Listing,
    private readonly job: Job,
  ) {
    this.lookAlikes = lookAlikes(job.settings.dryRun ? [] : listing.entries);
  }

  /**
   * Makes everything but regular files and extra hard links. Returns the indexes of the files whose bytes are needed.
   */
  async *prepare(): AsyncGenerator<number> {
    for (const [index, entry] of this.listing.entries.entries()) {
      let isNeeded = false;
      if (entry.first === 0)
        await this.visit(entry, async (folder, name) => void (isNeeded = await this.prepareOne(folder, name, entry)));
      if (isNeeded) yield index;
      await this.job.pause();
    }
  }

  arrived(entry: Entry): void {
    this.upToDate.add(entry);
    this.count(entry);
  }

  /** Call it once the files have arrived. Extra files are deleted only now, and only if everything else went well. */
  async finish(): Promise<void> {
    const { job, listing, root } = this;
    for (const entry of listing.entries)
      if (entry.first !== 0) await this.visit(entry, (folder, name) => this.link(folder, name, entry));
    if (!root) return;
    if (job.settings.delete) {
      if (listing.isComplete && job.failures.count === 0) await this.deleteExtras(root);
      else job.notices.push('Extra files were not deleted, since not everything could be copied.');
    }
    if (job.settings.dryRun) return;
    for (const entry of listing.entries.toReversed()) {
      if (entry.path !== '' && !this.folders.has(entry.path)) continue;
      await job.failures.guard(entry.path, () =>
        root.within(entry.path, async (folder) => {
          await folder.sync();
          if (isFolder(entry)) applyMetadata(folder, '.', entry);
        }),
      );
    }
  }

  private async visit(entry: Entry, work: (folder: Folder, name: Name) => Promise<void>): Promise<void> {
    const { job, root } = this;
    const { path } = entry;
    const checked = async (folder: Folder, name: Name): Promise<void> => {
      const group = this.lookAlikes.get(entry);
      if (group) await checkDistinct(folder, name, group);
      await work(folder, name);
    };
    if (root && (path === '' || this.folders.has(splitPath(path)[0])))
      await job.failures.guard(path, () => root.at(path, checked));
    else if (job.settings.dryRun) {
      job.note('create', path);
      this.count(entry);
    }
  }

  private count(entry: Entry): void {
    if (!isFolder(entry)) this.job.counts.files++;
    if (isFile(entry) && entry.first === 0) this.job.counts.fileBytes += entry.size;
  }

  private async prepareOne(folder: Folder, name: Name, entry: Entry): Promise<boolean> {
    const { dryRun, inPlace } = this.job.settings;
    const old = folder.status(name);
    if (old && (await this.isCurrent(folder, name, old, entry))) {
      this.upToDate.add(entry);
      if (old.nlink > 1) this.kept.add(old.inode);
      if (isFolder(entry)) this.folders.add(entry.path);
      if (dryRun) return false;
      if (!isFolder(entry)) applyMetadata(folder, name, entry);
      else makeWritable(folder, name, old);
      return false;
    }
    const isDevice = isBlockDevice(entry) || (entry.mode & S_IFMT) === fs.constants.S_IFCHR;
    if (isDevice && !this.job.hooks.makesDevices) throw new YoreError('ENOTSUP', 'device nodes are not copied');
    if (old && entry.path === '' && isSpecial(old) && !(isBlockDevice(old) && isFile(entry)))
      throw new YoreError('EINVAL', 'the destination is a special file, which a copy would destroy');
    await this.clearFolder(folder, name, entry);
    this.job.note(old ? 'update' : 'create', entry.path);
    if (dryRun) {
      if (isFile(entry)) findBasis(folder, name, entry, inPlace);
      this.count(entry);
    } else if (isFile(entry)) return true;
    else if (isFolder(entry)) {
      if (old) fs.unlinkSync(folder.at(name));
      fs.mkdirSync(folder.at(name), OWNER_ALL);
      this.folders.add(entry.path);
    } else {
      replace(folder, name, (temporary) => {
        if (isSymlink(entry)) fs.symlinkSync(entry.detail, folder.at(temporary));
        else makeSpecial(folder.at(temporary), entry.mode & S_IFMT, entry.size);
        applyMetadata(folder, temporary, entry);
      });
      this.arrived(entry);
    }
    return false;
  }

  private async isCurrent(folder: Folder, name: Name, old: FullStatus, entry: Entry): Promise<boolean> {
    if ((old.mode & S_IFMT) !== (entry.mode & S_IFMT)) return false;
    if (isFolder(old)) return true;
    if (this.kept.has(old.inode)) return false;
    if (!isFile(old)) return old.rdev === entry.size && targetOf(folder, name, old).equals(entry.detail);
    if (old.size !== entry.size) return false;
    if (!this.job.settings.checksum) return sameTime(old.mtime, entry.mtime);
    const fd = unless(['EACCES'], () => folder.read(name));
    if (fd === undefined) return false;
    return entry.detail.equals(await digestOf(readerOf(fd), old.size, this.job.pause).finally(() => fs.closeSync(fd)));
  }

  private async link(folder: Folder, name: Name, entry: Entry): Promise<void> {
    const { job } = this;
    const first = this.listing.entries[entry.first]!;
    const old = folder.status(name);
    const isReady = this.upToDate.has(first);
    if (!isReady && !job.settings.dryRun) throw new YoreError('ENOENT', 'it is a link to a file that was not copied');
    const original = isReady && (await this.root!.at(first.path, (above, own) => above.status(own)));
    if (old && original && looksAlike(old, original)) return;
    await this.clearFolder(folder, name, entry);
    job.note(old ? 'update' : 'create', entry.path);
    if (!job.settings.dryRun) {
      await this.root!.at(first.path, (above, own) =>
        replace(folder, name, (temporary) => fs.linkSync(above.at(own), folder.at(temporary))),
      );
    }
    this.count(entry);
  }

  /** Removes a folder that stands where something else belongs. Throws if what stands there must stay. */
  private async clearFolder(folder: Folder, name: Name, { path }: Entry): Promise<void> {
    const old = folder.status(name);
    if (old && this.job.exclusion.excludes(path, isFolder(old)))
      throw new YoreError('EEXIST', 'something that is excluded is in the way');
    if (!old || !isFolder(old)) return;
    const mayDelete = this.job.settings.delete && this.listing.isComplete && path !== '';
    if (!mayDelete && (await folder.within(name, (inner) => inner.names().length > 0)))
      throw new YoreError('ENOTEMPTY', `a folder that is not empty is in the way${path && '; --delete removes it'}`);
    if (!(await this.remove(folder, name, path)))
      throw new YoreError('ENOTEMPTY', 'a folder that holds something excluded is in the way');
  }

  private async deleteExtras(root: CopyRoot): Promise<void> {
    const { failures } = this.job;
    const listed = new Map<Name, Set<Name>>();
    for (const { path } of this.listing.entries.slice(1)) {
      const [above, name] = splitPath(path);
      listed.set(above, (listed.get(above) ?? new Set<Name>()).add(name));
    }
    for (const above of this.folders) {
      const sweep = async (folder: Folder): Promise<void> => {
        for (const name of extrasIn(folder, listed.get(above) ?? new Set())) {
          const path = joinPath(above, name);
          await failures.guard(path, () => this.remove(folder, name, path));
        }
      };
      await failures.guard(above, () => root.within(above, sweep));
    }
  }

  /** Removes a tree, but for what is excluded and the folders that hold that. Returns whether all of it is gone. */
  private async remove(parent: Folder, name: Name, path: Name): Promise<boolean> {
    const { job } = this;
    const top = parent.status(name);
    if (!top) return true;
    const pathOf = (visit: Visit<FullStatus>): Name =>
      visit.parent ? joinPath(path, visit.path.slice(name.length + 1)) : path;
    const isExcluded = (visit: Visit<FullStatus>): boolean =>
      job.exclusion.excludes(pathOf(visit), isFolder(visit.node));
    /** The folders in which something stays. Undefined stands for `parent`. */
    const holding = new Set<Visit<FullStatus> | undefined>();
    // The walk's paths begin at `parent`.
    const cursor = new FolderCursor(parent);
    const children = (visit: Visit<FullStatus>): [Name, FullStatus][] => {
      if (!isFolder(visit.node) || isExcluded(visit)) return [];
      const folder = cursor.open(visit.path);
      if (!job.settings.dryRun) makeWritable(folder, '.', visit.node);
      return folder.names().flatMap((child) => {
        const status = folder.status(child);
        return status ? [[child, status]] : [];
      });
    };
    try {
      for await (const visit of walkInSlices(top, { path: name, on: 'leave', children }, job)) {
        const [above, last] = splitPath(visit.path);
        if (holding.has(visit) && !job.settings.dryRun)
          unless(['EPERM'], () => cursor.open(above).chmod(last, visit.node.mode & PERMISSIONS));
        if (holding.has(visit) || isExcluded(visit)) {
          holding.add(visit.parent);
          continue;
        }
        const remove = isFolder(visit.node) ? fs.rmdirSync : fs.unlinkSync;
        if (!job.settings.dryRun) remove(cursor.open(above).at(last));
        job.note('delete', pathOf(visit));
        job.counts.deleted++;
      }
    } finally {
      cursor.close();
    }
    return holding.size === 0;
  }
}

function isSpecial(status: FullStatus): boolean {
  return !isFile(status) && !isSymlink(status) && !isFolder(status);
}

/** Lets the owner change what a read-only folder holds. It gets its proper mode at the end. */
function makeWritable(folder: Folder, name: Name, { mode }: FullStatus): void {
  if ((mode & OWNER_ALL) !== OWNER_ALL) unless(['EPERM'], () => folder.chmod(name, (mode & PERMISSIONS) | OWNER_ALL));
}

function replace(folder: Folder, name: Name, make: (temporary: Name) => void): void {
  const temporary = temporaryName(name);
  const clear = (): unknown => unless(['ENOENT'], () => fs.unlinkSync(folder.at(temporary)));
  clear();
  try {
    make(temporary);
    fs.renameSync(folder.at(temporary), folder.at(name));
  } finally {
    clear();
  }
  unless(['ENOENT'], () => fs.unlinkSync(folder.at(recoveryName(name))));
}
