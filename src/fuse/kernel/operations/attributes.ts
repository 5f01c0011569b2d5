import type { AttributeChanges } from '../../../volume/file-system.js';
import { isFile } from '../../../volume/modes.js';
import { ERRNO } from '../../errno.js';
import { Valid } from '../protocol.js';
import type { Request } from '../request.js';
import { cacheSeconds, type Context, type Operations } from './operation.js';

/** `fuse_setattr_in` */
function readChanges(request: Request, valid: number): AttributeChanges {
  const changes: AttributeChanges = {};
  if (valid & Valid.SIZE) changes.size = request.u64(16);
  if (valid & Valid.ATIME) changes.atime = valid & Valid.ATIME_NOW ? 'now' : request.timestamp(32, 56);
  if (valid & Valid.MTIME) changes.mtime = valid & Valid.MTIME_NOW ? 'now' : request.timestamp(40, 60);
  if (valid & Valid.MODE) changes.mode = request.u32(68);
  if (valid & Valid.UID) changes.uid = request.u32(76);
  if (valid & Valid.GID) changes.gid = request.u32(80);
  return changes;
}

/**
 * A SETATTR that sets nothing is the kernel's only sign that fallocate or copy_file_range should clear setuid. It
 * also comes before such a write, whose own reply could not carry the new mode. But anyone can cause one, with
 * chown(-1, -1), so it counts only from the owner or while the file is open for writing.
 */
function impliesDroppingPrivileges({ fs, openFiles, request }: Context): boolean {
  const { ino, caller } = request;
  const { mode, uid } = fs.getattr(ino);
  if (!isFile({ mode })) return false;
  return caller.uid === 0 || caller.uid === uid || openFiles.some((file) => file.writable && file.ino === ino);
}

/** Callers ask for an extended attribute twice: with a buffer size of 0 to learn its length, and then for its bytes. */
function replySized({ request, reply }: Context, value: Buffer): number | undefined {
  const bufferBytes = request.u32(0);
  if (bufferBytes === 0) reply.u32(value.length).u32(0);
  else if (value.length > bufferBytes) return ERRNO.ERANGE;
  else reply.bytes(value);
  return undefined;
}

export const attributeOperations = {
  GETATTR({ fs, request: { ino }, reply }) {
    reply.attributes(fs.getattr(ino), cacheSeconds(fs, ino));
  },

  SETATTR(context) {
    const { fs, openFiles, request, reply } = context;
    const { ino } = request;
    const valid = request.u32(0);
    const changes = readChanges(request, valid);
    const handle = valid & Valid.FH ? request.u64(8) : undefined;
    let attributes = fs.setattr(ino, changes, request.caller, handle);
    if (valid & Valid.KILL_SUIDGID || (valid === 0 && impliesDroppingPrivileges(context))) {
      fs.dropPrivileges(ino);
      attributes = fs.getattr(ino);
    }
    reply.attributes(attributes, cacheSeconds(fs, ino));
    return handle !== undefined && changes.size !== undefined ? openFiles.syncIfSynchronous(handle) : undefined;
  },

  READLINK({ fs, request, reply }) {
    reply.name(fs.readlink(request.ino));
  },

  GETXATTR(context) {
    const { fs, request } = context;
    const value = fs.getxattr(request.ino, request.name(8));
    return value ? replySized(context, value) : ERRNO.ENODATA;
  },

  LISTXATTR(context) {
    const names = context.fs.listxattr(context.request.ino).map((name) => `${name}\0`);
    return replySized(context, Buffer.from(names.join(''), 'latin1'));
  },

  // Without SETXATTR_EXT, `fuse_setxattr_in` has only its first two fields.
  SETXATTR({ fs, request }) {
    const name = request.name(8);
    fs.setxattr(request.ino, name, request.bytes(8 + name.length + 1, request.u32(0)), request.u32(4), request.caller);
  },

  REMOVEXATTR({ fs, request }) {
    fs.removexattr(request.ino, request.name(0), request.caller);
  },
} satisfies Operations;
