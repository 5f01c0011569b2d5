/** A volume's `FileSystem` by path, called as a driver would call it. */
import { constants } from 'node:fs';
import { type Caller, type FileSystem, ROOT_INODE } from '../../src/volume/file-system.js';
import { program } from './host/programs.js';
import { childOf, fileOf, FOLDER, linkTo, type Entry, type Tree } from './tree.js';

const { O_RDONLY, S_IFDIR, S_IFLNK, S_IFMT } = constants;
/** The most that the kernel sends in one request. */
const WRITE_BYTES = 128 * 1024;
/** A repair leaves partial copies and nameless bytes here, which are no part of the model. */
export const LOST_AND_FOUND = 'lost+found';

export interface Descriptor {
  readonly handle: number;
  readonly ino: number;
  readonly caller: Caller;
}

export class Files {
  constructor(readonly fs: FileSystem) {}

  find(path: string): number | undefined {
    let ino: number | undefined = ROOT_INODE;
    for (const name of path.split('/').filter(Boolean)) {
      ino &&= this.fs.lookup(ino, name)?.ino;
      if (ino && !this.fs.isHistory(ino)) this.fs.forget(ino, 1);
    }
    return ino;
  }

  ino(path: string): number {
    const ino = this.find(path);
    if (!ino) throw Object.assign(new Error(`there is no ${path}`), { code: 'ENOENT' });
    return ino;
  }

  /** The folder and the name of a path. */
  at(path: string): [number, string] {
    const slash = path.lastIndexOf('/');
    return [this.ino(path.slice(0, Math.max(0, slash))), path.slice(slash + 1)];
  }

  /** Makes the file if it is missing. */
  open(path: string, flags: number, caller: Caller): Descriptor {
    const ino = this.find(path);
    if (ino) return { handle: this.fs.open(ino, flags, caller), ino, caller };
    const { attributes, handle } = this.fs.create(...this.at(path), 0o644, flags, caller);
    this.fs.forget(attributes.ino, 1);
    return { handle, ino: attributes.ino, caller };
  }

  write({ handle, caller }: Descriptor, offset: number, data: Buffer): void {
    for (let done = 0; done < data.length; done += WRITE_BYTES)
      this.fs.write(handle, offset + done, data.subarray(done, done + WRITE_BYTES), caller);
  }

  close({ handle, caller }: Descriptor): void {
    try {
      this.fs.flush(handle, caller);
    } finally {
      this.fs.release(handle);
    }
  }

  read(ino: number): Buffer {
    const handle = this.fs.open(ino, O_RDONLY, program(0));
    try {
      const out = Buffer.allocUnsafe(this.fs.getattr(ino).size);
      return out.subarray(0, this.fs.read(handle, 0, out));
    } finally {
      this.fs.release(handle);
    }
  }

  /** Reads the whole live tree. */
  scan(): Tree {
    const [tree, byInode] = [new Map() as Tree, new Map<number, Entry>()];
    const visit = (folder: number, above: string) => {
      for (const { name, ino, type } of this.fs.list(folder).slice(2)) {
        const path = childOf(above, name);
        if (path === LOST_AND_FOUND) continue;
        if (!byInode.has(ino)) byInode.set(ino, { ...this.entryOf(ino, type), ino });
        tree.set(path, byInode.get(ino)!);
        if (type === S_IFDIR) visit(ino, path);
      }
    };
    visit(ROOT_INODE, '');
    return tree;
  }

  private entryOf(ino: number, mode: number): Entry {
    if ((mode & S_IFMT) === S_IFDIR) return { state: FOLDER };
    return (mode & S_IFMT) === S_IFLNK ? linkTo(this.fs.readlink(ino)) : fileOf(this.read(ino));
  }
}
