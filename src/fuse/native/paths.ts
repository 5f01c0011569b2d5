import { YoreError } from '../../errors.js';
import { ROOT_INODE, type Attributes, type FileSystem, type Name } from '../../volume/file-system.js';
import { toName } from './encoding.js';

/** A name in a folder, whether or not it exists. */
export interface DirEntry {
  readonly folder: number;
  readonly name: Name;
}

/** Whether this is a name that libfuse renames an open file to, instead of deleting the file. */
export function isHiddenName(name: Name): boolean {
  return /^\.fuse_hidden[0-9a-f]{16}$/.test(name);
}

/**
 * Resolves paths to inodes. Each lookup takes a reference, which is one of the inode's lookup count. A reference lasts
 * for one call, unless a handle or a hidden name keeps it.
 */
export class Paths {
  private readonly borrowed: number[] = [];
  /** Hidden names by folder. The volume knows these files as deleted, and each holds a reference. */
  private readonly hidden = new Map<number, Map<Name, number>>();

  constructor(private readonly fs: FileSystem) {}

  /** The last inode that the current call has looked up or made. Every path starts at the root. */
  get lastReached(): number {
    return this.borrowed.at(-1) ?? ROOT_INODE;
  }

  /** Notes a reference that ends with the current call. */
  borrow({ ino }: { ino: number }): void {
    this.borrowed.push(ino);
  }

  /** Lets one of the current call's references outlast it. */
  keep(ino: number): void {
    this.borrowed.splice(this.borrowed.lastIndexOf(ino), 1);
  }

  /** Drops the current call's references. Call it at the end of each call. */
  forgetBorrowed(): void {
    for (let ino; (ino = this.borrowed.pop()) !== undefined;) this.fs.forget(ino, 1);
  }

  /** Resolves all of a path but its last name. */
  entryAt(path: string): DirEntry {
    const names = toName(path).split('/').slice(1);
    const name = names.pop() ?? '';
    return { folder: names.reduce((folder, step) => this.get({ folder, name: step }).ino, ROOT_INODE), name };
  }

  find({ folder, name }: DirEntry): Attributes | undefined {
    const known = name === '' ? folder : this.hidden.get(folder)?.get(name);
    if (known !== undefined) return this.fs.getattr(known);
    const found = this.fs.lookup(folder, name);
    if (found) this.borrow(found);
    return found;
  }

  get(dirent: DirEntry): Attributes {
    const found = this.find(dirent);
    if (!found) throw new YoreError('ENOENT');
    return found;
  }

  inode(path: string): number {
    return this.get(this.entryAt(path)).ino;
  }

  /** Makes `ino`, which the current call has looked up, reachable under a hidden name. */
  hide({ folder, name }: DirEntry, ino: number): void {
    this.keep(ino);
    this.hidden.set(folder, (this.hidden.get(folder) ?? new Map<Name, number>()).set(name, ino));
  }

  /** Drops a hidden name, and tells whether there was one. Its reference passes to the current call. */
  unhide({ folder, name }: DirEntry): boolean {
    const names = this.hidden.get(folder);
    const ino = names?.get(name);
    if (!names || ino === undefined) return false;
    names.delete(name);
    if (names.size === 0) this.hidden.delete(folder);
    this.borrowed.push(ino);
    return true;
  }

  hiddenIn(folder: number): ReadonlyMap<Name, number> | undefined {
    return this.hidden.get(folder);
  }
}
