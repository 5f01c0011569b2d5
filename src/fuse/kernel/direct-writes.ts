import { constants } from 'node:fs';
import type { FileSystem } from '../../volume/file-system.js';
import { CAPABILITY } from '../../volume/xattrs.js';
import type { OpenFiles } from '../open-files.js';
import type { Invalidator } from './invalidator.js';

/**
 * Chooses the handles that get FOPEN_DIRECT_IO, so that their writes bypass the page cache. Through the cache, the
 * kernel splits a write at each page that is not fully cached, and sends a GETXATTR before it. Only write-only handles
 * qualify, since a readable one may be mapped.
 *
 * Not every kernel drops the cached pages that a direct write makes stale. So unless the file is known to have no
 * cached pages, the write is answered only once they have been invalidated.
 */
export class DirectWrites {
  private readonly handles = new Set<number>();
  /** The files with a direct handle of which the kernel holds no page. */
  private readonly pageless = new Set<number>();

  /** `invalidator` must not be shared: a name's invalidation can block on a write that is waiting in the same queue. */
  constructor(
    private readonly fs: FileSystem,
    private readonly openFiles: OpenFiles,
    private readonly invalidator: Invalidator,
  ) {}

  /** Tells whether a handle is to be direct. Call it before `OpenFiles.add`. */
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

  /**
   * Call it before a write. Clears setuid, setgid and file capabilities where the kernel leaves that to us. The kernel
   * keeps its cached mode, so a change of mode makes `wrote` invalidate the inode.
   */
  dropPrivileges(handle: number, ino: number, isUnprivileged: boolean): void {
    const { fs } = this;
    const isDirect = this.handles.has(handle);
    if (isDirect && fs.getxattr(ino, CAPABILITY)) fs.removexattr(ino, CAPABILITY);
    if (!isUnprivileged) return;
    const { mode } = fs.getattr(ino);
    fs.dropPrivileges(ino);
    if (isDirect && fs.getattr(ino).mode !== mode) this.pageless.delete(ino);
  }

  /** Call it after a write. Returns the invalidation that the reply must wait for, if any. */
  wrote(handle: number, ino: number): Promise<void> | undefined {
    if (this.pageless.has(ino) || !this.handles.has(handle)) return undefined;
    if (this.openFiles.count(ino) === 1) this.pageless.add(ino);
    return this.invalidator.invalidate([{ ino }]);
  }
}
