import { YoreError } from '../../errors.js';
import { Directory } from '../../store/directory.js';
import { keyNumber, numberKey } from '../../store/keys.js';
import { mendDirectory } from '../../store/repair/directory.js';
import { type Content, segmentOf } from '../../store/minor.js';
import { type Codec, messageCodec, NO_BYTES } from '../../store/schema.js';
import type { Store } from '../../store/store.js';
import type { Name, Timestamp } from '../file-system.js';
import { isFolder, type Ownership, S_IFDIR, S_IFMT } from '../modes.js';
import { entriesKey, inodeKey, ledgerLinkKey, linksKey, UNSETTLED } from './well-known-nodes.js';

export interface ExtendedAttribute {
  readonly name: Buffer;
  readonly value: Buffer;
}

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
  readonly unkept: boolean;
  readonly burst: number;
  readonly committedAt: number;
}

export interface FolderEntry {
  readonly ino: number;
  /** The mode, shifted right by 12. */
  readonly type: number;
}

/** A name in a folder. */
export interface Place {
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
  unkept: false,
  burst: 0,
  committedAt: 0,
};

/** Spelt out, since it runs several times for each save and a spread is many times slower. */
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
    unkept: changes.unkept ?? old.unkept,
    burst: changes.burst ?? old.burst,
    committedAt: changes.committedAt ?? old.committedAt,
  };
}

const INODE = segmentOf(messageCodec<Inode>('Inode', (decoded) => changedInode(BLANK_INODE, decoded)));
const FOLDER_ENTRY = messageCodec<FolderEntry>('FolderEntry');
/** For directories whose keys say everything. */
const PRESENT: Codec<true> = { write: () => undefined, read: () => true };

/** What an inode notes of its content. */
export function holding(content: number, { data, tally }: Content): Pick<Inode, 'content' | 'size' | 'holes'> {
  return { content, size: data.length, holes: tally.holes };
}

export function bytesOf(name: Name): Buffer {
  return Buffer.from(name, 'latin1');
}

export function typeOf(entry: FolderEntry): number {
  return entry.type << 12;
}

function isUnsettled(inode: Inode | undefined): boolean {
  return (
    inode !== undefined && (inode.nlink === 0 || inode.unversioned || inode.borrowed.length > 0 || inode.burst !== 0)
  );
}

/** The records of the live tree: inodes, folders' entries, and each inode's way back to its names. */
export class Inodes {
  private readonly unsettledSet: Directory<true>;

  constructor(private readonly store: Store) {
    this.unsettledSet = new Directory(store, UNSETTLED, PRESENT);
  }

  find(ino: number): Inode | undefined {
    return this.store.get(inodeKey(ino), INODE);
  }

  get(ino: number): Inode {
    return this.store.require(inodeKey(ino), INODE);
  }

  /** A folder that can still take new names. */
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

  update(ino: number, changes: Partial<Inode>): Inode {
    const old = this.get(ino);
    const inode = changedInode(old, changes);
    this.store.transact(() => {
      this.store.put(inodeKey(ino), INODE, inode);
      if (isUnsettled(inode) === isUnsettled(old)) return;
      if (isUnsettled(inode)) this.unsettledSet.set(numberKey(ino), true);
      else this.unsettledSet.delete(numberKey(ino));
    });
    return inode;
  }

  /** Deletes an inode that has no name. Its content is the caller's to unpin. */
  remove(ino: number): void {
    this.store.transact(() => {
      const inode = this.find(ino);
      if (inode && isFolder(inode)) {
        this.entries(ino).destroy();
        this.store.delete(ledgerLinkKey(ino));
      }
      this.store.delete(inodeKey(ino));
      this.unsettledSet.delete(numberKey(ino));
    });
  }

  unsettled(): number[] {
    return Array.from(this.unsettledSet.entries(), ([key]) => keyNumber(key));
  }

  entries(folder: number): Directory<FolderEntry> {
    return new Directory(this.store, entriesKey(folder), FOLDER_ENTRY, true);
  }

  at({ folder, name }: Place): FolderEntry | undefined {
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
  places(ino: number, inode: Inode = this.get(ino)): Place[] {
    if (inode.parent === 0) return [];
    const places = [{ folder: inode.parent, name: inode.name.toString('latin1') }];
    if (inode.nlink > 1 && !isFolder(inode)) for (const [key] of this.links(ino).entries()) places.push(placeOf(key));
    return places;
  }

  /** Gives an inode a name that is free, and does the counting and dating that goes with that. */
  enter(place: Place, ino: number, time: Timestamp): Inode {
    const inode = this.get(ino);
    this.entries(place.folder).set(place.name, { ino, type: (inode.mode & S_IFMT) >>> 12 });
    this.touchFolder(place.folder, isFolder(inode) ? 1 : 0, time);
    const nlink = isFolder(inode) ? inode.nlink : inode.nlink + 1;
    if (inode.parent === 0)
      return this.reseat(ino, { parent: place.folder, name: bytesOf(place.name), nlink, ctime: time });
    this.links(ino).set(linkKey(place), true);
    return this.reseat(ino, { nlink, ctime: time });
  }

  /** Takes a name from an inode. The same transaction must give it another, or if that was its last, `orphan` it. */
  leave(place: Place, ino: number, time: Timestamp): Inode {
    const inode = this.get(ino);
    this.entries(place.folder).delete(place.name);
    this.touchFolder(place.folder, isFolder(inode) ? -1 : 0, time);
    if (isFolder(inode)) return this.reseat(ino, { parent: 0, name: NO_BYTES, ctime: time });
    if (inode.nlink === 1) return this.reseat(ino, { nlink: 0, ctime: time, parent: 0, name: NO_BYTES });
    const changes = { nlink: inode.nlink - 1, ctime: time };
    if (this.links(ino).delete(linkKey(place))) return this.reseat(ino, changes);
    const [key] = this.links(ino).ceiling('') ?? [];
    if (key === undefined) throw new YoreError('DAMAGED', `the hard links of inode ${ino} are missing`);
    this.links(ino).delete(key);
    return this.reseat(ino, { ...changes, parent: placeOf(key).folder, name: bytesOf(placeOf(key).name) });
  }

  /** For a repair: stores an inode whose record was lost. */
  restore(ino: number, inode: Inode): void {
    this.store.put(inodeKey(ino), INODE, inode);
  }

  /** For a repair: makes an inode agree with the entries that lead to it. */
  setPlaces(ino: number, [first, ...others]: readonly Place[]): void {
    const inode = this.get(ino);
    const subfolders = (): number =>
      [...this.entries(ino).entries()].filter(([, entry]) => typeOf(entry) === S_IFDIR).length;
    this.store.transact(() => {
      if (inode.nlink > 1 && !isFolder(inode)) {
        mendDirectory(this.store, linksKey(ino));
        this.links(ino).destroy();
      }
      for (const place of others) this.links(ino).set(linkKey(place), true);
      const nlink = isFolder(inode) ? 2 + subfolders() : 1 + others.length;
      this.update(ino, { nlink, parent: first?.folder ?? 0, name: bytesOf(first?.name ?? '') });
    });
  }

  /** Keeps an inode that has lost its last name until it is removed, or until the next recovery. */
  orphan(ino: number): void {
    this.reseat(ino, { nlink: 0 });
    this.unsettledSet.set(numberKey(ino), true);
  }

  /** Like `update`, but a link count that passes through 0 on the way to another name unsettles nothing. */
  private reseat(ino: number, changes: Partial<Inode>): Inode {
    const inode = changedInode(this.get(ino), changes);
    this.store.put(inodeKey(ino), INODE, inode);
    return inode;
  }

  private touchFolder(folder: number, subfolders: number, time: Timestamp): void {
    this.reseat(folder, { nlink: this.get(folder).nlink + subfolders, mtime: time, ctime: time });
  }

  private links(ino: number): Directory<true> {
    return new Directory(this.store, linksKey(ino), PRESENT);
  }
}

function linkKey({ folder, name }: Place): string {
  return numberKey(folder) + name;
}

function placeOf(key: string): Place {
  return { folder: keyNumber(key), name: key.slice(1 + key.charCodeAt(0)) };
}
