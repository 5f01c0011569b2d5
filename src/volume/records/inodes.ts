import type { ExtendedAttribute } from '../../os/file-calls.js';
import { invariant, YoreError } from '../../errors.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { type Content, segmentOf } from '../../store/minor.js';
import { type Codec, messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Name, Timestamp } from '../file-system.js';
import { isFolder, type Ownership, S_IFDIR, S_IFMT } from '../modes.js';
import { bytesOf } from '../paths.js';
import { entriesKey, inodeKey, nameLogLinkKey, linksKey, UNFINISHED } from './well-known-nodes.js';

/** See `Inode` in format.proto. */
export interface Inode extends Ownership {
  readonly nlink: number;
  readonly atime: Timestamp;
  readonly mtime: Timestamp;
  readonly ctime: Timestamp;
  readonly content: number;
  readonly size: number;
  readonly holes: number;
  readonly parent: number;
  readonly name: Buffer;
  readonly rdev: number;
  readonly target: Buffer;
  readonly xattrs: readonly ExtendedAttribute[];
  readonly unversioned: boolean;
  readonly borrowed: readonly number[];
  readonly unrecorded: boolean;
  readonly writeLog: number;
  readonly committedAt: number;
  readonly committedBy: number;
}

/** What a folder stores under each of its names. */
export interface DirEntryValue {
  readonly ino: number;
  /** The mode, shifted right by 12. */
  readonly type: number;
}

/** A name in a folder. */
export interface DirEntry {
  readonly folder: number;
  readonly name: Name;
}

const EPOCH: Timestamp = { sec: 0, nsec: 0 };
export const BLANK_INODE: Inode = {
  mode: 0,
  uid: 0,
  gid: 0,
  nlink: 0,
  atime: EPOCH,
  mtime: EPOCH,
  ctime: EPOCH,
  content: 0,
  size: 0,
  holes: 0,
  parent: 0,
  name: NO_BYTES,
  rdev: 0,
  target: NO_BYTES,
  xattrs: [],
  unversioned: false,
  borrowed: [],
  unrecorded: false,
  writeLog: 0,
  committedAt: 0,
  committedBy: 0,
};

/**
 * A copy of an inode with `changes` applied. It lists the fields because it runs several times for each save, and a
 * spread is many times slower.
 */
export function changedInode(old: Inode, changes: Partial<Inode> = old): Inode {
  return {
    mode: changes.mode ?? old.mode,
    uid: changes.uid ?? old.uid,
    gid: changes.gid ?? old.gid,
    nlink: changes.nlink ?? old.nlink,
    atime: changes.atime ?? old.atime,
    mtime: changes.mtime ?? old.mtime,
    ctime: changes.ctime ?? old.ctime,
    content: changes.content ?? old.content,
    size: changes.size ?? old.size,
    holes: changes.holes ?? old.holes,
    parent: changes.parent ?? old.parent,
    name: changes.name ?? old.name,
    rdev: changes.rdev ?? old.rdev,
    target: changes.target ?? old.target,
    xattrs: changes.xattrs ?? old.xattrs,
    unversioned: changes.unversioned ?? old.unversioned,
    borrowed: changes.borrowed ?? old.borrowed,
    unrecorded: changes.unrecorded ?? old.unrecorded,
    writeLog: changes.writeLog ?? old.writeLog,
    committedAt: changes.committedAt ?? old.committedAt,
    committedBy: changes.committedBy ?? old.committedBy,
  };
}

const INODE = segmentOf(messageCodec<Inode>('Inode', (decoded) => changedInode(BLANK_INODE, decoded)));
const DIR_ENTRY_VALUE = messageCodec<DirEntryValue>('DirEntryValue');
/** The codec of a directory that is used as a set, and so has empty values. */
const PRESENT: Codec<true> = { write: () => undefined, read: () => true };

/** The fields of an inode that describe its content. */
export function contentFields(content: number, { data, tally }: Content): Pick<Inode, 'content' | 'size' | 'holes'> {
  return { content, size: data.length, holes: tally.holes };
}

export function typeOf(entry: DirEntryValue): number {
  return entry.type << 12;
}

/** Whether recovery would have work to do on an inode if the process died now. */
function isUnfinished(inode: Inode | undefined): boolean {
  return (
    inode !== undefined && (inode.nlink === 0 || inode.unversioned || inode.borrowed.length > 0 || inode.writeLog !== 0)
  );
}

/**
 * Reads and writes the records of the live tree: inodes, the entries of folders, and each inode's list of its own
 * names. It writes no history, so change names through `Namespace`.
 */
export class Inodes {
  private readonly unfinishedSet: Directory<true>;

  constructor(private readonly store: Store) {
    this.unfinishedSet = new Directory(store, UNFINISHED, PRESENT);
  }

  find(ino: number): Inode | undefined {
    return this.store.get(inodeKey(ino), INODE);
  }

  get(ino: number): Inode {
    return this.store.require(inodeKey(ino), INODE);
  }

  /** Gets a folder's inode. Throws if it is not a folder, or has been deleted. */
  folder(ino: number): Inode {
    const inode = this.get(ino);
    if (!isFolder(inode)) throw new YoreError('ENOTDIR');
    if (inode.nlink === 0) throw new YoreError('ENOENT');
    return inode;
  }

  /** Stores a new inode, which gets its first name from `enter`. */
  add(ino: number, inode: Inode): void {
    this.store.put(inodeKey(ino), INODE, inode);
    if (isFolder(inode)) this.entries(ino).create();
  }

  /** Changes an inode's fields, and keeps the set of unfinished inodes up to date. */
  update(ino: number, changes: Partial<Inode>): Inode {
    const old = this.get(ino);
    const inode = changedInode(old, changes);
    this.store.transact(() => {
      this.store.put(inodeKey(ino), INODE, inode);
      if (isUnfinished(inode) === isUnfinished(old)) return;
      if (isUnfinished(inode)) this.unfinishedSet.set(numberKey(ino), true);
      else this.unfinishedSet.delete(numberKey(ino));
    });
    return inode;
  }

  /** Deletes an inode that has no name. Its content is the caller's to unpin. */
  remove(ino: number): void {
    this.store.transact(() => {
      const inode = this.find(ino);
      if (inode && isFolder(inode)) {
        this.entries(ino).destroy();
        this.store.delete(nameLogLinkKey(ino));
      }
      this.store.delete(inodeKey(ino));
      this.unfinishedSet.delete(numberKey(ino));
    });
  }

  /** The inodes that recovery must look at. */
  unfinished(): number[] {
    return Array.from(this.unfinishedSet.entries(), ([key]) => keyNumber(key));
  }

  entries(folder: number): Directory<DirEntryValue> {
    return new Directory(this.store, entriesKey(folder), DIR_ENTRY_VALUE, true);
  }

  at({ folder, name }: DirEntry): DirEntryValue | undefined {
    return this.entries(folder).get(name);
  }

  /** The path of an inode's first name. */
  pathOf(ino: number): Name {
    const names: Name[] = [];
    for (let inode = this.get(ino); inode.parent !== 0; inode = this.get(inode.parent))
      names.push(inode.name.toString('latin1'));
    return names.reverse().join('/');
  }

  /** Every name that an inode has. */
  direntsOf(ino: number, inode: Inode = this.get(ino)): DirEntry[] {
    if (inode.parent === 0) return [];
    const dirents = [{ folder: inode.parent, name: inode.name.toString('latin1') }];
    if (inode.nlink > 1 && !isFolder(inode)) for (const [key] of this.links(ino).entries()) dirents.push(direntOf(key));
    return dirents;
  }

  /** Gives an inode a name that is free, and updates the link counts and times of the inode and of the folder. */
  enter(dirent: DirEntry, ino: number, time: Timestamp): Inode {
    const inode = this.get(ino);
    this.entries(dirent.folder).set(dirent.name, { ino, type: (inode.mode & S_IFMT) >>> 12 });
    this.touchFolder(dirent.folder, isFolder(inode) ? 1 : 0, time);
    const nlink = isFolder(inode) ? inode.nlink : inode.nlink + 1;
    if (inode.parent === 0)
      return this.putChanges(ino, { parent: dirent.folder, name: bytesOf(dirent.name), nlink, ctime: time });
    this.links(ino).set(linkKey(dirent), true);
    return this.putChanges(ino, { nlink, ctime: time });
  }

  /** Takes a name from an inode. The same transaction must give it another, or if that was its last, `orphan` it. */
  leave(dirent: DirEntry, ino: number, time: Timestamp): Inode {
    invariant(this.store.isInTransaction, 'a name is taken from an inode only in a transaction');
    const inode = this.get(ino);
    this.entries(dirent.folder).delete(dirent.name);
    this.touchFolder(dirent.folder, isFolder(inode) ? -1 : 0, time);
    if (isFolder(inode)) return this.putChanges(ino, { parent: 0, name: NO_BYTES, ctime: time });
    if (inode.nlink === 1) return this.putChanges(ino, { nlink: 0, ctime: time, parent: 0, name: NO_BYTES });
    const changes = { nlink: inode.nlink - 1, ctime: time };
    if (this.links(ino).delete(linkKey(dirent))) return this.putChanges(ino, changes);
    const [key] = this.links(ino).ceiling('') ?? [];
    if (key === undefined) throw new YoreError('DAMAGED', `the hard links of inode ${ino} are missing`);
    this.links(ino).delete(key);
    return this.putChanges(ino, { ...changes, parent: direntOf(key).folder, name: bytesOf(direntOf(key).name) });
  }

  /** For a repair: stores an inode whose record was lost. */
  restore(ino: number, inode: Inode): void {
    this.store.put(inodeKey(ino), INODE, inode);
  }

  /** For a repair: sets an inode's names and link count from the folder entries that refer to it. */
  setDirents(ino: number, [first, ...others]: readonly DirEntry[]): void {
    const inode = this.get(ino);
    const subfolders = (): number =>
      [...this.entries(ino).entries()].filter(([, entry]) => typeOf(entry) === S_IFDIR).length;
    this.store.transact(() => {
      if (inode.nlink > 1 && !isFolder(inode)) {
        repairDirectory(this.store, linksKey(ino));
        this.links(ino).destroy();
      }
      for (const dirent of others) this.links(ino).set(linkKey(dirent), true);
      const nlink = isFolder(inode) ? 2 + subfolders() : 1 + others.length;
      this.update(ino, { nlink, parent: first?.folder ?? 0, name: bytesOf(first?.name ?? '') });
    });
  }

  /** Keeps an inode that has lost its last name until it is removed, or until the next recovery. */
  orphan(ino: number): void {
    invariant(this.store.isInTransaction, 'an inode is orphaned in the transaction that takes its last name');
    this.putChanges(ino, { nlink: 0 });
    this.unfinishedSet.set(numberKey(ino), true);
  }

  /** Like `update`, but leaves the set of unfinished inodes alone, since a rename takes the link count through 0. */
  private putChanges(ino: number, changes: Partial<Inode>): Inode {
    const inode = changedInode(this.get(ino), changes);
    this.store.put(inodeKey(ino), INODE, inode);
    return inode;
  }

  private touchFolder(folder: number, subfolders: number, time: Timestamp): void {
    this.putChanges(folder, { nlink: this.get(folder).nlink + subfolders, mtime: time, ctime: time });
  }

  private links(ino: number): Directory<true> {
    return new Directory(this.store, linksKey(ino), PRESENT);
  }
}

function linkKey({ folder, name }: DirEntry): string {
  return numberKey(folder) + name;
}

function direntOf(key: string): DirEntry {
  return { folder: keyNumber(key), name: key.slice(1 + key.charCodeAt(0)) };
}
