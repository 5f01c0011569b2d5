import type { Timestamp } from '../../os/clock.js';
import { sameBytes } from '../../archive/extents.js';
import { unlessUnreadable } from '../../store/damage.js';
import { now } from '../../os/clock.js';
import { type FileSystem, type Invalidation, ROOT_INODE } from '../../volume/file-system.js';
import type { Inode } from '../../volume/records/inodes.js';
import type { DirEntry } from '../../volume/api/types.js';
import { makeLike } from '../../volume/edit/making.js';
import { isFile, isFolder, S_IFMT, sameOwnership } from '../../volume/modes.js';
import type { Parts } from '../../volume/parts.js';
import { sameXattrs } from '../../volume/xattrs.js';
import type { Shape } from '../format/records.js';

export const PULLER = 'yore pull';
/** About what a change costs the store, besides its bytes. */
const CHANGE_BYTES = 512;

/** What a name is to bear. */
export interface Wanted extends Shape {
  readonly content: number;
  readonly mtime: Timestamp | undefined;
  readonly program: string;
}

/** Changes the live tree on behalf of other devices, by ordinary steps that history records. */
export class TreeEditor {
  private stale: Invalidation[] = [];
  private unlinked: number[] = [];
  private readonly told: Promise<void>[] = [];

  constructor(
    private readonly parts: Parts,
    private readonly fs: FileSystem,
  ) {}

  /** Makes the changes of `work` in one transaction. Returns whether there were any. */
  edit(work: () => void): boolean {
    const { store, lookupCounts, recorder } = this.parts;
    [this.stale, this.unlinked] = [[], []];
    store.reserve.claim(CHANGE_BYTES);
    try {
      store.transact(work);
    } catch (error) {
      recorder.rulesChanged();
      throw error;
    }
    const known = this.stale.filter(({ ino }) => ino === ROOT_INODE || lookupCounts.has(ino));
    for (const ino of this.unlinked) lookupCounts.collect(ino);
    const telling = known.length > 0 ? this.fs.onInvalidate?.(known) : undefined;
    if (telling) this.told.push(telling);
    return this.stale.length > 0;
  }

  /** Resolves once running programs see every change. */
  async whenIdle(): Promise<void> {
    await Promise.all(this.told.splice(0));
  }

  /** A folder in the way must be empty. */
  put(dirent: DirEntry, wanted: Wanted): void {
    const { inodes, archives } = this.parts;
    const { content, mtime = now(), program } = wanted;
    const ino = inodes.at(dirent)?.ino;
    if (ino && this.update(ino, inodes.get(ino), wanted)) return;
    this.remove(dirent);
    makeLike(this.parts, dirent, { ...wanted, content: archives.contents.pinned(content), mtime }, program);
    this.stale.push({ ino: dirent.folder, name: dirent.name });
  }

  remove(dirent: DirEntry): void {
    const { inodes, namespace } = this.parts;
    const ino = inodes.at(dirent)?.ino;
    if (!ino) return;
    this.unlinked.push(namespace.remove(dirent, isFolder(inodes.get(ino)) ? 'folder' : 'other', PULLER));
    this.stale.push({ ino: dirent.folder, name: dirent.name }, { ino });
  }

  rename(from: DirEntry, name: string): void {
    this.parts.namespace.rename(from, { folder: from.folder, name }, 'noreplace', PULLER);
    this.stale.push({ ino: from.folder, name: from.name }, { ino: from.folder, name });
  }

  /** Changes an inode in place, so that programs that have it open see that, unless its other names would change too. */
  private update(ino: number, live: Inode, wanted: Wanted): boolean {
    const { archives, saves, metadata } = this.parts;
    const { mode, uid, gid, xattrs, content, program } = wanted;
    const mtime = wanted.mtime ?? live.mtime;
    if ((live.mode & S_IFMT) !== (mode & S_IFMT) || live.rdev !== wanted.rdev || !live.target.equals(wanted.target))
      return false;
    const keepsBytes = !isFile(live) || unlessUnreadable(() => sameBytes(archives.contents, live.content, content));
    const keepsTime = mtime.sec === live.mtime.sec && mtime.nsec === live.mtime.nsec;
    if (keepsBytes && keepsTime && sameOwnership(live, wanted) && sameXattrs(live.xattrs, xattrs)) return true;
    if (!isFolder(live) && live.nlink > 1) return false;
    if (keepsBytes) metadata.alter(ino, { mode, uid, gid, xattrs, mtime }, program);
    else
      saves.replace(ino, archives.contents.pinned(content), { mode, uid, gid, xattrs, mtime, ctime: now() }, program);
    this.stale.push({ ino });
    return true;
  }
}
