/** Where the top of a copy is on a disk. Links are followed in the paths that the user gave, and never below them. */
import fs from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { YoreError } from '../errors.js';
import { unless } from '../os/file-calls.js';
import { Folder, splitPath } from '../plain/folder.js';
import { reasonOf } from '../plain/report.js';
import type { Name } from '../volume/file-system.js';
import { textOf } from '../volume/paths.js';
import { isPlainName } from './entries.js';

export const rawPath = (path: Name): Buffer => Buffer.from(path, 'latin1');
const realOf = (path: Name): Name => fs.realpathSync.native(rawPath(path), 'latin1');
const statOf = (path: Name): fs.Stats | undefined => unless(['ENOENT', 'ENOTDIR'], () => fs.statSync(rawPath(path)));
const isRealFolder = (path: Name): boolean =>
  unless(['ENOENT'], () => fs.lstatSync(rawPath(path)).isDirectory()) ?? false;

/** The name that a source takes in its destination, or '' if its contents are meant, as after a trailing slash. */
export function topName(source: Name): Name {
  const name = splitPath(source)[1];
  return isPlainName(name) ? name : '';
}

function explained<T>(verb: string, path: Name, work: () => T): T {
  try {
    return work();
  } catch (cause) {
    if (cause instanceof YoreError) throw cause;
    throw new YoreError('EIO', `Cannot ${verb} ${textOf(path)}: ${reasonOf(cause)}.`, { cause });
  }
}

/** Resolves the links in a source's path, except in its last name. */
export function resolveSource(path: Name): { top: Name; isFolder: boolean } {
  return explained('read', path, () => {
    const top = topName(path) === '' ? realOf(path) : join(realOf(dirname(path)), basename(path));
    return { top, isFolder: fs.lstatSync(rawPath(top)).isDirectory() };
  });
}

/**
 * Resolves the path that the top of the source is copied to. As in rsync, only the last folder of `path` may be
 * missing.
 */
export function resolveDestination(path: Name, name: Name, isFolder: boolean): Name {
  return explained('write to', path, () => {
    const found = statOf(path);
    const isInto = isFolder || path.endsWith('/') || found?.isDirectory();
    if (isInto && found?.isDirectory() === false)
      throw new YoreError('ENOTDIR', `${textOf(path)} is not a folder. Choose a folder or a new name.`);
    const real =
      found && (isInto || found.isBlockDevice()) ? realOf(path) : join(realOf(dirname(path)), basename(path));
    return isInto ? join(real, name) : real;
  });
}

/** The open top of a source or a destination. Every path of a copy is reached through it. */
export class CopyRoot {
  private constructor(
    private readonly base: Folder,
    /** The top's name in `base`, which is '.' for a folder. */
    private readonly top: Name,
  ) {}

  static open(top: Name, isFolder: boolean): CopyRoot {
    const [base, name] = isFolder ? [top, '.'] : [dirname(top), basename(top)];
    return explained('open', top, () => new CopyRoot(Folder.open(rawPath(base)), name));
  }

  /** Creates the missing folders and opens the top. A dry run creates nothing, and gets undefined if any is missing. */
  static make(top: Name, isFolder: boolean, dryRun: boolean): CopyRoot | undefined {
    return explained('create', top, () => {
      for (const folder of isFolder ? [dirname(top), top] : [dirname(top)]) {
        if (isRealFolder(folder)) continue;
        if (dryRun) return undefined;
        fs.mkdirSync(rawPath(folder), folder === top ? 0o700 : 0o777);
        const above = fs.openSync(rawPath(dirname(folder)), 'r');
        try {
          fs.fsyncSync(above);
        } finally {
          fs.closeSync(above);
        }
      }
      return CopyRoot.open(top, isFolder);
    });
  }

  /** Runs `work` with the folder that holds `path`, and its name there. */
  at<T>(path: Name, work: (folder: Folder, name: Name) => T | Promise<T>): Promise<T> {
    const [above, name] = splitPath(path);
    return this.base.within(above, (folder) => work(folder, name || this.top));
  }

  within<T>(path: Name, work: (folder: Folder) => T | Promise<T>): Promise<T> {
    return this.base.within(path, work);
  }

  close(): void {
    this.base.close();
  }
}
