import { constants } from 'node:fs';
import { YoreError } from '../../errors.js';
import type {
  AttributeChanges,
  Attributes,
  Caller,
  Entry,
  FileSystem,
  Invalidation,
  Name,
  RenameMode,
  Space,
} from '../file-system.js';
import { type DirEntry, typeOf } from '../records/inodes.js';
import type { ExtendedAttribute } from '../../os/file-calls.js';
import { bytesOf } from '../paths.js';
import { MAX_LINK_TARGET_BYTES, MAX_NAME_BYTES } from '../limits.js';
import {
  isFile,
  isFolder,
  isSymlink,
  opensForWriting,
  PERMISSIONS,
  S_IFDIR,
  S_IFLNK,
  S_IFMT,
  S_IFREG,
} from '../modes.js';
import type { NewInode } from './namespace.js';
import type { Store } from '../../store/store.js';
import type { VersionRecorder } from '../history/version-recorder.js';
import type { Inodes } from '../records/inodes.js';
import type { CoalescedWrites } from './coalesced-writes.js';
import type { Handles } from './handles.js';
import type { Metadata } from './metadata.js';
import type { Namespace } from './namespace.js';
import type { Saves } from './saves.js';
import type { Writers } from './writers.js';
import { type Author, NOBODY } from '../records/open-jobs.js';
import type { Attribution } from './attribution.js';
import type { LookupCounts } from './lookup-counts.js';
import { FIRST_HISTORY_INODE, type VersionsTree } from '../history/versions-tree.js';
import { checkXattrName, findXattr, withoutXattr, withXattr } from '../xattrs.js';
import { IGNORE_FILE } from '../history/ignores.js';

const BLOCK_BYTES = 4096;
/** The approximate space that a new name takes in the store. */
const NAME_BYTES = 512;

/** The parts of the volume that POSIX calls are passed on to. */
interface PosixParts {
  readonly store: Store;
  readonly inodes: Inodes;
  readonly recorder: VersionRecorder;
  readonly versionsTree: VersionsTree;
  readonly namespace: Namespace;
  readonly metadata: Metadata;
  readonly handles: Handles;
  readonly writers: Writers;
  readonly saves: Saves;
  readonly coalescedWrites: CoalescedWrites;
  readonly lookupCounts: LookupCounts;
  readonly attribution: Attribution;
}

export interface PosixOptions {
  readonly readOnly: boolean;
  readonly versionsName: Name;
  readonly showVersions: boolean;
}

/**
 * Implements `FileSystem`, and so is where every request of a FUSE driver enters the volume. It sends a call to
 * `VersionsTree` if the inode is under `.versions`, and otherwise to `Namespace` (names), `Metadata` (attributes) or
 * `Handles` (bytes). It refuses changes to history and to a read-only mount.
 *
 * A save passes through `Handles`, `Writers`, `Saves` and `VersionRecorder`, in that order.
 */
export class Posix implements FileSystem {
  onInvalidate: ((changes: Invalidation[]) => Promise<void>) | undefined;
  onEvents: FileSystem['onEvents'];
  private readonly lookupCounts: LookupCounts;

  constructor(
    private readonly parts: PosixParts,
    private readonly options: PosixOptions,
  ) {
    this.lookupCounts = parts.lookupCounts;
  }

  get stall(): Promise<void> | undefined {
    return this.parts.store.stall;
  }

  get wantsWholeWrites(): boolean {
    return this.parts.saves.isByWrite;
  }

  isHistory(ino: number): boolean {
    return ino >= FIRST_HISTORY_INODE;
  }

  lookup(parent: number, name: Name): Attributes | undefined {
    const { inodes, versionsTree } = this.parts;
    if (name.length > MAX_NAME_BYTES) throw new YoreError('ENAMETOOLONG');
    if (this.isHistory(parent)) return this.flushedHistory().lookup(parent, name);
    if (!isFolder(inodes.get(parent))) throw new YoreError('ENOTDIR');
    // A real entry called `versionsName` was made under a mount that used another name for history. Do not hide it.
    const entry = inodes.at({ folder: parent, name });
    if (entry) return this.takeReference(entry.ino);
    return name === this.options.versionsName && inodes.get(parent).nlink > 0
      ? versionsTree.lookupTop(parent)
      : undefined;
  }

  forget(ino: number, count: number): void {
    if (this.isHistory(ino)) this.parts.versionsTree.forget(ino, count);
    else this.lookupCounts.drop(ino, count);
  }

  retain(ino: number): Attributes | undefined {
    return this.lookupCounts.has(ino) ? this.takeReference(ino) : undefined;
  }

  namesOf(ino: number): DirEntry[] {
    const { inodes } = this.parts;
    return inodes.find(ino)?.nlink ? inodes.direntsOf(ino) : [];
  }

  getattr(ino: number): Attributes {
    return this.isHistory(ino) ? this.parts.versionsTree.getattr(ino) : this.parts.metadata.attributes(ino);
  }

  setattr(ino: number, changes: AttributeChanges, caller: Caller, handle?: number): Attributes {
    const { inodes, handles, metadata } = this.parts;
    this.beginChange(ino);
    const { size, mode, uid, gid, atime, mtime } = changes;
    if (size !== undefined) {
      if (!isFile(inodes.get(ino))) throw new YoreError(isFolder(inodes.get(ino)) ? 'EISDIR' : 'EINVAL');
      handles.resize(ino, size, caller, handle);
    }
    if (size === undefined || (mode ?? uid ?? gid ?? atime ?? mtime) !== undefined)
      metadata.set(ino, changes, this.authorOf(caller));
    return metadata.attributes(ino);
  }

  dropPrivileges(ino: number): void {
    this.checkWritable(ino);
    // This runs before every write by an ordinary user, so it flushes coalesced writes only if there is work to do.
    if (!this.parts.metadata.hasPrivileges(ino)) return;
    this.beginChange(ino);
    this.parts.metadata.dropPrivileges(ino);
  }

  readlink(ino: number): Name {
    const inode = this.isHistory(ino) ? this.parts.versionsTree.pastNode(ino) : this.parts.inodes.get(ino);
    if (!inode || !isSymlink(inode)) throw new YoreError('EINVAL');
    return inode.target.toString('latin1');
  }

  list(ino: number): Entry[] {
    const { inodes, versionsTree } = this.parts;
    if (this.isHistory(ino)) return this.flushedHistory().list(ino);
    const inode = inodes.get(ino);
    if (!isFolder(inode)) throw new YoreError('ENOTDIR');
    const entries: Entry[] = [
      { name: '.', ino, type: S_IFDIR },
      { name: '..', ino: inode.parent || ino, type: S_IFDIR },
    ];
    const { showVersions, versionsName: name } = this.options;
    if (showVersions && inode.nlink > 0 && !inodes.at({ folder: ino, name }))
      entries.push({ name, ino: versionsTree.topOf(ino), type: S_IFDIR });
    for (const [key, entry] of inodes.entries(ino).entries())
      entries.push({ name: key, ino: entry.ino, type: typeOf(entry) });
    return entries;
  }

  statfs(): Space {
    const { store } = this.parts;
    const { free, total } = store.reserve.space();
    const freeFiles = Math.floor(free / NAME_BYTES);
    const [blocks, freeBlocks] = [Math.floor(total / BLOCK_BYTES), Math.floor(free / BLOCK_BYTES)];
    return {
      blockSize: BLOCK_BYTES,
      blocks,
      freeBlocks,
      files: store.counter('regularFiles') + freeFiles,
      freeFiles,
      maxNameBytes: MAX_NAME_BYTES,
    };
  }

  mknod(parent: number, name: Name, mode: number, rdev: number, caller: Caller): Attributes {
    const { uid, gid } = caller;
    if (isFolder({ mode }) || isSymlink({ mode })) throw new YoreError('EINVAL');
    return this.make(parent, name, caller, { mode: mode & S_IFMT ? mode : mode | S_IFREG, uid, gid, rdev });
  }

  mkdir(parent: number, name: Name, mode: number, caller: Caller): Attributes {
    const { uid, gid } = caller;
    return this.make(parent, name, caller, { mode: S_IFDIR | (mode & PERMISSIONS), uid, gid });
  }

  symlink(parent: number, name: Name, target: Name, caller: Caller): Attributes {
    const { uid, gid } = caller;
    if (target.length > MAX_LINK_TARGET_BYTES) throw new YoreError('ENAMETOOLONG');
    return this.make(parent, name, caller, { mode: S_IFLNK | 0o777, uid, gid, target: bytesOf(target) });
  }

  create(
    parent: number,
    name: Name,
    mode: number,
    flags: number,
    caller: Caller,
  ): { attributes: Attributes; handle: number } {
    const { uid, gid } = caller;
    const inode = { mode: S_IFREG | (mode & PERMISSIONS), uid, gid };
    const { ino } = this.make(parent, name, caller, inode, opensForWriting(flags));
    const handle = this.parts.handles.openFile(ino, flags, caller, true);
    this.lookupCounts.take(ino);
    return { attributes: this.getattr(ino), handle };
  }

  link(ino: number, parent: number, name: Name, caller: Caller): Attributes {
    this.beginChange(ino);
    const dirent = this.newDirent(parent, name);
    if (name === IGNORE_FILE) this.parts.saves.requireLocal(ino);
    this.parts.writers.beforeNewName(ino, caller);
    this.parts.namespace.link(ino, dirent, this.authorOf(caller));
    return this.takeReference(ino);
  }

  unlink(parent: number, name: Name, caller: Caller): void {
    const dirent = this.direntFor(parent, name);
    this.saveBeforeLosing(dirent);
    this.lookupCounts.collect(this.parts.namespace.remove(dirent, 'other', this.authorOf(caller)));
  }

  rmdir(parent: number, name: Name, caller: Caller): void {
    this.lookupCounts.collect(
      this.parts.namespace.remove(this.direntFor(parent, name), 'folder', this.authorOf(caller)),
    );
  }

  rename(parent: number, name: Name, newParent: number, newName: Name, mode: RenameMode, caller: Caller): void {
    const [from, to] = [this.direntFor(parent, name), this.direntFor(newParent, newName)];
    this.fetchIfRules(from, to);
    if (mode === 'exchange') this.fetchIfRules(to, from);
    if (mode === 'exchange') this.saveBeforeExchange(from, to);
    this.saveBeforeMoving(from, to, caller);
    if (mode === 'exchange') this.saveBeforeMoving(to, from, caller);
    if (mode === 'replace') this.saveBeforeLosing(to);
    const replaced = this.parts.namespace.rename(from, to, mode, this.authorOf(caller));
    if (replaced !== undefined) this.lookupCounts.collect(replaced);
  }

  open(ino: number, flags: number, caller: Caller): number {
    const { inodes, handles, versionsTree } = this.parts;
    if (opensForWriting(flags) || flags & constants.O_TRUNC) this.checkWritable(ino);
    if (this.isHistory(ino)) return handles.openVersion(ino, versionsTree.content(ino, caller));
    if (!isFile(inodes.get(ino))) throw new YoreError(isFolder(inodes.get(ino)) ? 'EISDIR' : 'EINVAL');
    const handle = handles.openFile(ino, flags, caller);
    this.lookupCounts.take(ino);
    return handle;
  }

  read(handle: number, offset: number, out: Buffer): number {
    return this.parts.handles.read(handle, offset, out);
  }

  write(handle: number, offset: number, data: Buffer, caller: Caller): void {
    this.parts.handles.write(handle, offset, data, caller);
  }

  allocate(handle: number, offset: number, length: number, mode: number, caller: Caller): void {
    this.parts.handles.allocate(handle, offset, length, mode, caller);
  }

  seek(handle: number, offset: number, find: 'data' | 'hole'): number {
    return this.parts.handles.seek(handle, offset, find);
  }

  copyRange(from: number, fromOffset: number, to: number, toOffset: number, length: number, caller: Caller): number {
    return this.parts.handles.copyRange(from, fromOffset, to, toOffset, length, caller);
  }

  flush(handle: number, caller: Caller): void {
    this.parts.handles.flush(handle, caller);
  }

  release(handle: number): void {
    const ino = this.parts.handles.release(handle);
    if (!this.isHistory(ino)) this.lookupCounts.drop(ino, 1);
  }

  async sync(ino: number): Promise<void> {
    if (!this.isHistory(ino)) this.parts.writers.sync(ino);
    await this.parts.store.sync();
  }

  getxattr(ino: number, name: Name): Buffer | undefined {
    checkXattrName(name);
    return findXattr(this.xattrsOf(ino), name)?.value;
  }

  listxattr(ino: number): Name[] {
    return this.xattrsOf(ino).map(({ name }) => name.toString('latin1'));
  }

  setxattr(ino: number, name: Name, value: Buffer, flags: number, caller?: Caller): void {
    this.beginChange(ino);
    checkXattrName(name);
    this.parts.store.reserve.claim(NAME_BYTES + value.length);
    this.parts.metadata.alter(
      ino,
      { xattrs: withXattr(this.parts.inodes.get(ino).xattrs, name, value, flags) },
      this.authorOf(caller),
    );
  }

  removexattr(ino: number, name: Name, caller?: Caller): void {
    this.beginChange(ino);
    checkXattrName(name);
    this.parts.metadata.alter(
      ino,
      { xattrs: withoutXattr(this.parts.inodes.get(ino).xattrs, name) },
      this.authorOf(caller),
    );
  }

  private authorOf(caller: Caller | undefined): Author {
    return caller ? this.parts.attribution.authorOf(caller) : NOBODY;
  }

  /** The `.versions` tree, after coalesced writes have been flushed so that it shows the latest saves. */
  private flushedHistory(): VersionsTree {
    this.parts.coalescedWrites.flushIfPossible();
    return this.parts.versionsTree;
  }

  private make(parent: number, name: Name, caller: Caller, inode: NewInode, opened = false): Attributes {
    const { store, namespace } = this.parts;
    const dirent = this.newDirent(parent, name);
    // A file that is being written need not survive a crash until its first close, so its creation can wait.
    if (opened) return this.takeReference(store.deferJournal(() => namespace.make(dirent, inode, NOBODY, 'opened')));
    return this.takeReference(namespace.make(dirent, inode, this.authorOf(caller)));
  }

  /**
   * Inodes under `.versions` show no extended attributes, since those could not be hidden from a caller who may not
   * read the file as it is now.
   */
  private xattrsOf(ino: number): readonly ExtendedAttribute[] {
    return this.isHistory(ino) ? [] : this.parts.inodes.get(ino).xattrs;
  }

  /** Returns an inode's attributes, and counts one more lookup, which the driver gives back with `forget`. */
  private takeReference(ino: number): Attributes {
    const attributes = this.parts.metadata.attributes(ino);
    this.lookupCounts.take(ino);
    return attributes;
  }

  /** Ignore rules are read in the middle of a save, which cannot wait. So a file that becomes them must be local. */
  private fetchIfRules(from: DirEntry, to: DirEntry): void {
    const ino = to.name === IGNORE_FILE ? this.parts.inodes.at(from)?.ino : undefined;
    if (ino !== undefined) this.parts.saves.requireLocal(ino);
  }

  /** Commits a file that is being renamed. If the new name has no history, makes its version under the old name. */
  private saveBeforeMoving(from: DirEntry, to: DirEntry, caller: Caller): void {
    const { inodes, writers, recorder, saves } = this.parts;
    const ino = inodes.at(from)?.ino;
    if (ino === undefined) return;
    writers.beforeNewName(ino, caller);
    if (!recorder.isTracked(to, inodes.get(ino))) saves.saveCommitted(ino);
  }

  /**
   * An exchange replaces the file at both names, so what was written under each name first becomes a version of that
   * name.
   */
  private saveBeforeExchange(...dirents: DirEntry[]): void {
    const { inodes, writers } = this.parts;
    for (const dirent of dirents) {
      const ino = inodes.at(dirent)?.ino;
      if (ino !== undefined) writers.beforeReplace(ino);
    }
  }

  /** Before an open file loses a name, saves its current bytes as the last version of that name. */
  private saveBeforeLosing(dirent: DirEntry): void {
    const { inodes, saves } = this.parts;
    const entry = inodes.at(dirent);
    if (!entry || typeOf(entry) !== S_IFREG) return;
    const { ino } = entry;
    const hasDraft = (saves.draftOf(ino)?.draft.size ?? 0) > 0;
    // Content that an fsync committed gets a version of its own, unless the draft only appends to it.
    if (!hasDraft || !saves.onlyAppends(ino)) saves.saveCommitted(ino);
    if (!hasDraft) return;
    // The file lives on under its other hard links, where a crash must still undo a half-finished rewrite.
    if (inodes.get(ino).nlink > 1) saves.saveInterim(ino);
    else saves.save(ino);
  }

  /** Call it before any change but a write. Coalesced writes are flushed, so that history stays in order. */
  private beginChange(ino: number): void {
    this.checkWritable(ino);
    this.parts.coalescedWrites.flush();
  }

  private checkWritable(ino: number): void {
    if (this.options.readOnly || this.isHistory(ino)) throw new YoreError('EROFS');
  }

  /** Begins a change to a name: checks that the folder is writable and that the name is not `.versions`. */
  private direntFor(folder: number, name: Name): DirEntry {
    this.beginChange(folder);
    if (!isFolder(this.parts.inodes.get(folder))) throw new YoreError('ENOTDIR');
    if (name === this.options.versionsName && !this.parts.inodes.at({ folder, name })) throw new YoreError('EROFS');
    return { folder, name };
  }

  /** Like `direntFor`, and also claims the space for a new name. */
  private newDirent(folder: number, name: Name): DirEntry {
    const dirent = this.direntFor(folder, name);
    this.parts.store.reserve.claim(NAME_BYTES);
    return dirent;
  }
}
