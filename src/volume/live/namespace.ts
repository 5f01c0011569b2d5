import { YoreError } from '../../errors.js';
import type { Store } from '../../store/store.js';
import { now } from '../../os/clock.js';
import { type Name, type RenameMode, ROOT_INODE } from '../file-system.js';
import type { Change, VersionRecorder } from '../history/version-recorder.js';
import { BLANK_INODE, changedInode, type Inode, type Inodes, type DirEntry } from '../records/inodes.js';
import type { NameState } from '../records/name-logs.js';
import type { Author } from '../records/open-jobs.js';
import { MAX_LINKS, MAX_NAME_BYTES } from '../limits.js';
import { isFile, isFolder, type Ownership, S_IFDIR, S_ISGID } from '../modes.js';

/** What a new inode starts with. */
export type NewInode = Ownership & Partial<Inode>;

export function checkName(name: Name): void {
  if (name.length > MAX_NAME_BYTES) throw new YoreError('ENAMETOOLONG');
  if (name === '' || name === '.' || name === '..' || /[/\0\u0100-\uffff]/.test(name)) throw new YoreError('EINVAL');
}

/** Applies the rule of a setgid folder: a new inode takes its group, and a new subfolder its setgid bit too. */
function inheriting(given: NewInode, { gid }: Inode): NewInode {
  return { ...given, gid, mode: given.mode | (isFolder(given) ? S_ISGID : 0) };
}

/**
 * Creates, links, renames and deletes names in the live tree. Each operation is one transaction, which includes what
 * `VersionRecorder` writes to history about it.
 */
export class Namespace {
  /** Called just before an inode loses its last name, in the same transaction. */
  onLastUnlink: (dirent: DirEntry, ino: number) => void = () => undefined;
  /** Called for each rename and each new hard link, in the same transaction. */
  onNewName: ((from: DirEntry, to: DirEntry, how: RenameMode | 'link') => void) | undefined;

  constructor(
    private readonly store: Store,
    private readonly inodes: Inodes,
    private readonly recorder: VersionRecorder,
  ) {}

  makeRoot(uid: number, gid: number): void {
    const time = now();
    const inode = { ...BLANK_INODE, mode: S_IFDIR | 0o755, uid, gid, nlink: 2, atime: time, mtime: time, ctime: time };
    this.store.transact(() => {
      this.inodes.add(ROOT_INODE, inode);
      this.recorder.folders.begin(undefined, ROOT_INODE, inode, 0, true);
    });
  }

  /**
   * Creates an inode with a name, and returns its number. A file that is `opened` for writing enters history only at
   * its first save. An `exact` inode does not inherit from a setgid folder.
   */
  make(dirent: DirEntry, given: NewInode, author: Author, how?: 'opened' | 'exact'): number {
    const { store, inodes, recorder } = this;
    const parent = this.checkFree(dirent);
    const time = now();
    return store.transact(() => {
      const ino = store.newNode();
      const blank = changedInode(BLANK_INODE, { nlink: isFolder(given) ? 2 : 0, atime: time, mtime: time });
      inodes.add(
        ino,
        changedInode(blank, parent.mode & S_ISGID && how !== 'exact' ? inheriting(given, parent) : given),
      );
      const inode = inodes.enter(dirent, ino, time);
      if (isFile(inode)) store.count('regularFiles', 1);
      if (how === 'opened') return ino;
      const change = recorder.change(author);
      const isTracked = recorder.isTracked(dirent, inode);
      if (isFolder(inode)) recorder.folders.begin(dirent, ino, inode, change.time, isTracked);
      else if (!isTracked) inodes.update(ino, { unrecorded: true });
      recorder.arrived(dirent, ino, inode, change);
      return ino;
    });
  }

  link(ino: number, dirent: DirEntry, author: Author): void {
    const inode = this.inodes.get(ino);
    this.checkFree(dirent);
    if (isFolder(inode)) throw new YoreError('EPERM');
    if (inode.nlink === 0) throw new YoreError('ENOENT');
    if (inode.nlink >= MAX_LINKS) throw new YoreError('EMLINK');
    this.store.transact(() => {
      this.onNewName?.({ folder: inode.parent, name: inode.name.toString('latin1') }, dirent, 'link');
      this.recorder.arrived(dirent, ino, this.inodes.enter(dirent, ino, now()), this.recorder.change(author));
    });
  }

  /** Makes a file just like another, with no name. The same transaction must pin its content, and `relink` it. */
  duplicate(ino: number): number {
    const copy = this.store.newNode();
    const unnamed = { nlink: 0, parent: 0, name: BLANK_INODE.name, borrowed: [], writeLog: 0 };
    this.inodes.add(copy, changedInode(this.inodes.get(ino), unnamed));
    this.store.count('regularFiles', 1);
    return copy;
  }

  /** Gives a file's name to another file that is just like it. */
  relink(dirent: DirEntry, ino: number): void {
    if (this.inodes.get(ino).nlink >= MAX_LINKS) throw new YoreError('EMLINK');
    this.store.transact(() => {
      this.delete(dirent, this.inoAt(dirent), undefined);
      this.inodes.enter(dirent, ino, now());
      this.recorder.relinked(dirent);
    });
  }

  /** Deletes a name, and returns the inode that had it. If that was the inode's last name, it is now an orphan. */
  remove(dirent: DirEntry, kind: 'folder' | 'other', author: Author): number {
    const ino = this.inoAt(dirent);
    this.checkRemovable(ino, kind);
    this.store.transact(() => this.delete(dirent, ino, this.recorder.change(author)));
    return ino;
  }

  /** Renames or exchanges. Returns the inode that was replaced at `to`, if any. */
  rename(from: DirEntry, to: DirEntry, mode: RenameMode, author: Author): number | undefined {
    const { inodes, recorder } = this;
    const ino = this.inoAt(from);
    checkName(to.name);
    inodes.folder(to.folder);
    const other = mode === 'exchange' ? this.inoAt(to) : inodes.at(to)?.ino;
    if (other !== undefined && mode === 'noreplace') throw new YoreError('EEXIST');
    if (other === ino) return undefined;
    this.checkNotInside(ino, from, to);
    if (other !== undefined && mode === 'exchange') this.checkNotInside(other, to, from);
    else if (other !== undefined) this.checkRemovable(other, isFolder(inodes.get(ino)) ? 'folder' : 'other');

    return this.store.transact(() => {
      this.onNewName?.(from, to, mode);
      const time = now();
      const leaving = recorder.change(author);
      const depart = (dirent: DirEntry, mover: number, target: DirEntry): NameState =>
        recorder.left(dirent, mover, inodes.leave(dirent, mover, time), leaving, { to: target });
      const state = depart(from, ino, to);
      const otherState = other !== undefined && mode === 'exchange' ? depart(to, other, from) : undefined;
      const replaced = other === undefined || otherState ? undefined : inodes.get(other);
      const isPlain = replaced !== undefined && recorder.isPlainReplacement(to, replaced, inodes.get(ino));
      if (other !== undefined && replaced) this.delete(to, other, isPlain ? undefined : leaving);
      // Use a later moment if the departure's records must stay intact: a folder's old name refers to its name log as
      // of `leaving`.
      const arriving =
        isFolder(inodes.get(ino)) || (other !== undefined && !isPlain) ? recorder.change(author) : leaving;
      recorder.arrived(to, ino, inodes.enter(to, ino, time), arriving, state);
      if (other === undefined || !otherState) return other;
      recorder.arrived(from, other, inodes.enter(from, other, time), arriving, otherState);
      return undefined;
    });
  }

  /** Takes a name from an inode. `change` is undefined if history is not to record a deletion. */
  private delete(dirent: DirEntry, ino: number, change: Change | undefined): void {
    if (this.inodes.get(ino).nlink === 1) this.onLastUnlink(dirent, ino);
    const inode = this.inodes.leave(dirent, ino, now());
    const survivor = inode.parent === 0 ? undefined : { folder: inode.parent, name: inode.name.toString('latin1') };
    if (change) this.recorder.left(dirent, ino, inode, change, { survivor });
    if (survivor) return;
    this.inodes.orphan(ino);
    if (isFile(inode)) this.store.count('regularFiles', -1);
  }

  private inoAt(dirent: DirEntry): number {
    const entry = this.inodes.at(dirent);
    if (!entry) throw new YoreError('ENOENT');
    return entry.ino;
  }

  private checkFree(dirent: DirEntry): Inode {
    checkName(dirent.name);
    const parent = this.inodes.folder(dirent.folder);
    if (this.inodes.at(dirent)) throw new YoreError('EEXIST');
    return parent;
  }

  private checkRemovable(ino: number, kind: 'folder' | 'other'): void {
    const folder = isFolder(this.inodes.get(ino));
    if (folder !== (kind === 'folder')) throw new YoreError(folder ? 'EISDIR' : 'ENOTDIR');
    if (folder && !this.inodes.entries(ino).isEmpty) throw new YoreError('ENOTEMPTY');
  }

  private checkNotInside(ino: number, from: DirEntry, to: DirEntry): void {
    if (from.folder === to.folder || !isFolder(this.inodes.get(ino))) return;
    for (let above = to.folder; above !== 0; above = this.inodes.get(above).parent) {
      if (above === ino) throw new YoreError('EINVAL');
    }
  }
}
