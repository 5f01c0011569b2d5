import { constants } from 'node:fs';
import { YoreError } from '../../errors.js';
import type { AttributeChanges, Attributes, Caller, FileSystem } from '../../volume/file-system.js';
import { isFolder, opensForWriting } from '../../volume/modes.js';
import { ERRNO } from '../errno.js';
import type { OpenFile, OpenFiles } from '../open-files.js';
import type { ClosingFiles } from './closing.js';
import { entryWords, joinWords, statfsWords, statWords, toName, toText, toTimestamp } from './encoding.js';
import { isHiddenName, type Paths, type DirEntry } from './paths.js';

type NameCall = 'readdir' | 'mknod' | 'mkdir' | 'symlink' | 'link' | 'unlink' | 'rmdir' | 'rename';
type AttributeCall =
  | 'getattr'
  | 'fgetattr'
  | 'statfs'
  | 'readlink'
  | 'chmod'
  | 'chown'
  | 'utimens'
  | 'truncate'
  | 'getxattr'
  | 'listxattr'
  | 'setxattr'
  | 'removexattr';
type FileCall = 'create' | 'open' | 'read' | 'write' | 'ftruncate' | 'flush' | 'release' | 'fsync' | 'fsyncdir';

/** The calls of libfuse that are served. Add a name above, and the compiler asks for its handler and its trace. */
export type OperationName = NameCall | AttributeCall | FileCall;

/** Asks the adapter to repeat the call once some closing files have been released, or have proved to be still open. */
export interface Delay {
  readonly until: Promise<unknown>;
}

/** Nothing for success, or a count, or a negative errno. In an array, the call's results follow that number. */
export type Answer = number | [result: number, ...values: unknown[]] | void;

/** A promise stands for a sync under way. The call is answered when the promise resolves or rejects. */
export type Outcome = Answer | Promise<void> | Delay;

/** Takes its arguments as fuse-native.c passes them, where a 64-bit number is two words. */
export type Operation = (...args: never[]) => Outcome;

export interface Context {
  readonly fs: FileSystem;
  readonly paths: Paths;
  readonly openFiles: OpenFiles;
  readonly closing: ClosingFiles;
  /** The user who mounted, since the binding does not say who is asking. */
  readonly caller: Caller;
  readonly allowOther: boolean;
  /** Waits for the closing files that match. Returns undefined if there is none, or if this call was delayed before. */
  readonly delayFor: (matters: (file: OpenFile) => boolean) => Delay | undefined;
}

const UNCHANGED_ID = 0xffffffff;
/** The binding does not pass on the flags of a create. */
const CREATE_FLAGS = constants.O_RDWR | constants.O_CREAT;

function fileOf({ openFiles }: Context, handle: number): OpenFile {
  const file = openFiles.get(handle);
  if (!file) throw new YoreError('EBADF');
  return file;
}

/** The volume takes every caller for the user who mounted, so the kernel must keep all others out of history. */
function restrictHistory({ fs, caller, allowOther }: Context, attributes: Attributes): Attributes {
  if (!allowOther || !isFolder(attributes) || !fs.isHistory(attributes.ino)) return attributes;
  return { ...attributes, uid: caller.uid, mode: constants.S_IFDIR | constants.S_IRUSR | constants.S_IXUSR };
}

/** History must show every save whose close has returned. */
function delayForSaves({ fs, delayFor }: Context, ino: number): Delay | undefined {
  return fs.isHistory(ino) ? delayFor((file) => file.writable) : undefined;
}

/**
 * Waits for the release of a folder's deleted files. An rmdir may follow, during which libfuse would block the release.
 */
function delayForHidden({ paths, delayFor }: Context, folder: number): Delay | undefined {
  const hidden = paths.hiddenIn(folder);
  return hidden && delayFor((file) => [...hidden.values()].includes(file.ino));
}

/**
 * Drops a folder's hidden names before it is removed. Throws ENOTEMPTY if one is still open: libfuse needs a path for
 * every open file, and would hand the binding a null one once the folder is gone.
 */
function emptyHidden({ paths, openFiles }: Context, dirent: DirEntry): void {
  const folder = paths.find(dirent)?.ino;
  if (folder === undefined) return;
  for (const [name, ino] of paths.hiddenIn(folder) ?? []) {
    if (openFiles.some((file) => file.ino === ino)) throw new YoreError('ENOTEMPTY');
    paths.unhide({ folder, name });
  }
}

function nameOperations(context: Context): Record<NameCall, Operation> {
  const { fs, paths, caller } = context;

  function unlink(dirent: DirEntry): void {
    if (!paths.unhide(dirent)) fs.unlink(dirent.folder, dirent.name, caller);
  }

  return {
    readdir(path: string) {
      const ino = paths.inode(path);
      const delay = delayForSaves(context, ino);
      if (delay) return delay;
      const entries = fs.list(ino);
      return [0, entries.map(({ name }) => toText(name)), entries.map(entryWords)];
    },
    mknod(path: string, mode: number, rdev: number) {
      const { folder, name } = paths.entryAt(path);
      paths.borrow(fs.mknod(folder, name, mode, rdev, caller));
    },
    mkdir(path: string, mode: number) {
      const { folder, name } = paths.entryAt(path);
      paths.borrow(fs.mkdir(folder, name, mode, caller));
    },
    symlink(target: string, path: string) {
      const { folder, name } = paths.entryAt(path);
      paths.borrow(fs.symlink(folder, name, toName(target), caller));
    },
    link(existing: string, path: string) {
      const { folder, name } = paths.entryAt(path);
      paths.borrow(fs.link(paths.inode(existing), folder, name, caller));
    },
    unlink: (path: string) => unlink(paths.entryAt(path)),
    rmdir(path: string) {
      const dirent = paths.entryAt(path);
      emptyHidden(context, dirent);
      fs.rmdir(dirent.folder, dirent.name, caller);
    },
    rename(path: string, newPath: string) {
      const [from, to] = [paths.entryAt(path), paths.entryAt(newPath)];
      if (isHiddenName(to.name) && from.folder === to.folder) {
        const { ino } = paths.get(from);
        unlink(from);
        paths.hide(to, ino);
      } else {
        emptyHidden(context, to);
        fs.rename(from.folder, from.name, to.folder, to.name, 'replace', caller);
      }
    },
  };
}

function attributeOperations(context: Context): Record<AttributeCall, Operation> {
  const { fs, paths, caller } = context;

  function change(path: string, changes: AttributeChanges): void {
    fs.setattr(paths.inode(path), changes, caller);
  }

  /** An empty buffer asks for the size. */
  function fill(out: Buffer, value: Buffer): number {
    if (out.length === 0) return value.length;
    return value.length > out.length ? -ERRNO.ERANGE : value.copy(out);
  }

  return {
    getattr(path: string) {
      const dirent = paths.entryAt(path);
      const found = paths.find(dirent);
      const delay =
        delayForSaves(context, found?.ino ?? dirent.folder) ?? (found && delayForHidden(context, found.ino));
      return delay ?? (found ? [0, statWords(restrictHistory(context, found))] : -ERRNO.ENOENT);
    },
    fgetattr: (_: string, handle: number) => [0, statWords(fs.getattr(fileOf(context, handle).ino))],
    statfs: () => [0, statfsWords(fs.statfs())],
    readlink(path: string) {
      const target = fs.readlink(paths.inode(path));
      const text = toText(target);
      // The kernel driver can store a target that is not UTF-8. Converting it back fails rather than mislead.
      toName(text);
      return [0, text];
    },
    chmod: (path: string, mode: number) => change(path, { mode }),
    chown: (path: string, uid: number, gid: number) =>
      change(path, { ...(uid !== UNCHANGED_ID && { uid }), ...(gid !== UNCHANGED_ID && { gid }) }),
    utimens: (path: string, atimeMs: number, mtimeMs: number) =>
      change(path, { atime: toTimestamp(atimeMs), mtime: toTimestamp(mtimeMs) }),
    truncate: (path: string, low: number, high: number) => change(path, { size: joinWords(low, high) }),
    getxattr(path: string, name: string, out: Buffer) {
      const value = fs.getxattr(paths.inode(path), toName(name));
      return value ? fill(out, value) : -ERRNO.ENODATA;
    },
    listxattr(path: string, out: Buffer) {
      const names = fs.listxattr(paths.inode(path)).map((name) => `${name}\0`);
      return fill(out, Buffer.from(names.join(''), 'latin1'));
    },
    setxattr: (path: string, name: string, value: Buffer, _position: number, flags: number) =>
      fs.setxattr(paths.inode(path), toName(name), value, flags),
    removexattr: (path: string, name: string) => fs.removexattr(paths.inode(path), toName(name)),
  };
}

function fileOperations(context: Context): Record<FileCall, Operation> {
  const { fs, paths, openFiles, closing, caller, delayFor } = context;
  return {
    create(path: string, mode: number) {
      const { folder, name } = paths.entryAt(path);
      const { attributes, handle } = fs.create(folder, name, mode, CREATE_FLAGS, caller);
      paths.borrow(attributes);
      openFiles.add(handle, attributes.ino, CREATE_FLAGS);
      return [0, handle];
    },
    open(path: string, flags: number) {
      const ino = paths.inode(path);
      // A writer that overtook the last one's release would merge two saves into one version.
      const delay = opensForWriting(flags) ? delayFor((file) => file.writable && file.ino === ino) : undefined;
      if (delay) return delay;
      const handle = fs.open(ino, flags, caller);
      openFiles.add(handle, ino, flags);
      // An inode of history is known only while it has a reference, and fgetattr will ask about it.
      if (fs.isHistory(ino)) paths.keep(ino);
      return [0, handle];
    },
    read(_: string, handle: number, out: Buffer, _length: number, low: number, high: number) {
      return fs.read(handle, joinWords(low, high), out);
    },
    write(_: string, handle: number, data: Buffer, length: number, low: number, high: number) {
      const offset = joinWords(low, high);
      const file = fileOf(context, handle);
      closing.finishFlush(file);
      fs.write(handle, file.onlyAppends ? openFiles.appendOffset(file.ino, offset) : offset, data, caller);
      return length;
    },
    ftruncate(_: string, handle: number, low: number, high: number) {
      fs.setattr(fileOf(context, handle).ino, { size: joinWords(low, high) }, caller, handle);
      return openFiles.syncIfSynchronous(handle);
    },
    flush(_: string, handle: number) {
      const file = fileOf(context, handle);
      closing.flushed(file);
      if (file.writable) fs.flush(handle, caller);
    },
    release(_: string, handle: number) {
      const file = fileOf(context, handle);
      closing.finishFlush(file);
      if (fs.isHistory(file.ino)) paths.borrow(file);
      openFiles.release(handle);
    },
    fsync: (_: string, _dataOnly: number, handle: number) => fs.sync(fileOf(context, handle).ino),
    fsyncdir: (path: string) => fs.sync(paths.inode(path)),
  };
}

/** The operations by their names in libfuse. */
export function operationsFor(context: Context): Record<OperationName, Operation> {
  return { ...nameOperations(context), ...attributeOperations(context), ...fileOperations(context) };
}
