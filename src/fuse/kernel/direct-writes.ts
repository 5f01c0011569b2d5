import { constants } from 'node:fs';
import type { FileSystem } from '../../volume/file-system.js';
import { CAPABILITY } from '../../volume/xattrs.js';
import type { OpenFiles } from '../open-files.js';
import type { Invalidator } from './invalidator.js';

/**
 * Sends writes past the page cache, which cuts each one at a page that it does not hold whole, and asks for an extended
 * attribute before it. That is for handles that only write, since a file that may be read may be mapped.
 *
 * Not every kernel drops the pages that such a write has passed by. So unless the file is known to have none, the
 * write is answered only once they have been dropped.
 */
export class DirectWrites {
  private readonly handles = new Set<number>();
  /** The files with a direct handle of which the kernel holds no page. */
  private readonly pageless = new Set<number>();

  /** The invalidator must serve nothing else: a notice about a name can wait for the very write that waits for ours. */
  constructor(
    private readonly fs: FileSystem,
    private readonly openFiles: OpenFiles,
    private readonly invalidator: Invalidator,
  ) {}

  /** Tells whether a handle is to be direct. Call it before the opening is recorded. */
  opened(handle: number, ino: number, flags: number, isEmptied: boolean): boolean {
    const isFresh = isEmptied && !this.openFiles.isOpen(ino);
    const isDirect = (flags & constants.O_WRONLY) !== 0 && (isFresh || this.fs.wantsWholeWrites);
    if (isDirect) this.handles.add(handle);
    if (isDirect && isFresh) this.pageless.add(ino);
    else this.pageless.delete(ino);
    return isDirect;
  }

  has(handle: number): boolean {
    return this.handles.has(handle);
  }

  released(handle: number, ino: number): void {
    if (this.handles.delete(handle)) this.pageless.delete(ino);
  }

  /** Call it before a write. The kernel leaves the file's privileges to us, and goes on trusting the mode it has cached. */
  dropPrivileges(handle: number, ino: number, isUnprivileged: boolean): void {
    const { fs } = this;
    const isDirect = this.handles.has(handle);
    if (isDirect && fs.getxattr(ino, CAPABILITY)) fs.removexattr(ino, CAPABILITY);
    if (!isUnprivileged) return;
    const { mode } = fs.getattr(ino);
    fs.dropPrivileges(ino);
    if (isDirect && fs.getattr(ino).mode !== mode) this.pageless.delete(ino);
  }

  /** Call it after a write. Returns what its answer must wait for. */
  wrote(handle: number, ino: number): Promise<void> | undefined {
    if (this.pageless.has(ino) || !this.handles.has(handle)) return undefined;
    if (this.openFiles.count(ino) === 1) this.pageless.add(ino);
    return this.invalidator.invalidate([{ ino }]);
  }
}
