import { constants } from 'node:fs';
import { codeOf } from '../../../errors.js';
import { opensForWriting } from '../../../volume/modes.js';
import { ERRNO } from '../../errno.js';
import {
  FOPEN_DIRECT_IO,
  FOPEN_KEEP_CACHE,
  FOPEN_NOFLUSH,
  OPEN_KILL_SUIDGID,
  SEEK_DATA,
  SEEK_HOLE,
  WRITE_KILL_SUIDGID,
} from '../protocol.js';
import { replyEntry, type Context, type Operations } from './operation.js';

const WRITE_IN_BYTES = 40;
/** The reply counts in 32 bits. Whole pages, so that the caller's next piece stays aligned. */
const MAX_COPY_BYTES = 0xfffff000;

function replyOpened(context: Context, handle: number, ino: number, flags: number, isEmptied: boolean): void {
  const { fs, openFiles, directWrites, preloader, reply } = context;
  const isDirect = directWrites.opened(handle, ino, flags, isEmptied);
  if (isDirect) preloader.forgotten(ino);
  openFiles.add(handle, ino, flags);
  reply.opened(
    handle,
    (fs.isHistory(ino) ? 0 : FOPEN_KEEP_CACHE) |
      (opensForWriting(flags) ? 0 : FOPEN_NOFLUSH) |
      (isDirect ? FOPEN_DIRECT_IO : 0),
  );
}

/** Clears setuid and setgid for O_TRUNC. The reply to OPEN carries no mode, so the kernel's cached one is expired. */
function dropPrivilegesAtOpen({ fs, expire }: Context, ino: number): void {
  const { mode } = fs.getattr(ino);
  fs.dropPrivileges(ino);
  if (fs.getattr(ino).mode !== mode) expire(ino);
}

/**
 * A WRITE's flags hold O_DSYNC for O_SYNC, O_DSYNC, RWF_SYNC, RWF_DSYNC and a mount with `sync`. The kernel follows
 * such a write with FSYNC if it went through the page cache, but not on a direct handle or for asynchronous O_DIRECT.
 */
function needsSync(flags: number, isDirect: boolean): boolean {
  return (flags & constants.O_DSYNC) !== 0 && (isDirect || (flags & constants.O_DIRECT) !== 0);
}

export const fileOperations = {
  CREATE(context) {
    const { fs, request } = context;
    const flags = request.u32(0);
    try {
      const { attributes, handle } = fs.create(request.ino, request.name(16), request.u32(4), flags, request.caller);
      context.preloader.skip(attributes.ino);
      replyEntry(context, attributes);
      replyOpened(context, handle, attributes.ino, flags, true);
    } catch (error) {
      // The kernel had cached that the name does not exist. ESTALE makes it look the name up again, and open the file.
      if (codeOf(error) === 'EEXIST' && !(flags & constants.O_EXCL)) return ERRNO.ESTALE;
      throw error;
    }
  },

  OPEN(context) {
    const { fs, request } = context;
    const { ino } = request;
    const flags = request.u32(0);
    if (opensForWriting(flags) && context.staleInodes.has(ino)) return ERRNO.ESTALE;
    if (request.u32(4) & OPEN_KILL_SUIDGID) dropPrivilegesAtOpen(context, ino);
    const handle = fs.open(ino, flags, request.caller);
    context.preloader.opened(ino, handle, flags);
    replyOpened(context, handle, ino, flags, (flags & constants.O_TRUNC) !== 0);
  },

  READ({ fs, request, reply }) {
    reply.advance(fs.read(request.u64(0), request.u64(8), reply.space(request.u32(16))));
  },

  WRITE({ fs, openFiles, directWrites, expire, request, reply }) {
    const { ino } = request;
    const handle = request.u64(0);
    const asked = request.u64(8);
    const flags = request.u32(32);
    const offset = flags & constants.O_APPEND ? openFiles.appendOffset(ino, asked) : asked;
    const length = request.u32(16);
    directWrites.dropPrivileges(handle, ino, (request.u32(20) & WRITE_KILL_SUIDGID) !== 0);
    fs.write(handle, offset, request.bytes(WRITE_IN_BYTES, length), request.caller);
    // The reply must not wait for this invalidation, which may need a page lock that the write holds.
    if (offset !== asked) expire(ino);
    reply.u32(length).u32(0);
    // If the write bypassed pages that the kernel has cached, this resolves once it has dropped them.
    const dropped = directWrites.wrote(handle, ino);
    if (!needsSync(flags, directWrites.has(handle))) return dropped;
    return Promise.all([dropped, fs.sync(ino)]).then(() => undefined);
  },

  FALLOCATE({ fs, openFiles, request }) {
    fs.allocate(request.u64(0), request.u64(8), request.u64(16), request.u32(24), request.caller);
    return openFiles.syncIfSynchronous(request.u64(0));
  },

  LSEEK({ fs, request, reply }) {
    const whence = request.u32(16);
    if (whence !== SEEK_DATA && whence !== SEEK_HOLE) return ERRNO.EINVAL;
    reply.int64(fs.seek(request.u64(0), request.u64(8), whence === SEEK_DATA ? 'data' : 'hole'));
  },

  COPY_FILE_RANGE({ fs, openFiles, request, reply }) {
    const [from, fromOffset, to, toOffset] = [request.u64(0), request.u64(8), request.u64(24), request.u64(32)];
    const length = Math.min(request.u64(40), MAX_COPY_BYTES);
    reply.u32(fs.copyRange(from, fromOffset, to, toOffset, length, request.caller)).u32(0);
    return openFiles.syncIfSynchronous(to);
  },

  FLUSH({ fs, request }) {
    fs.flush(request.u64(0), request.caller);
  },

  RELEASE({ openFiles, directWrites, request }) {
    directWrites.released(request.u64(0), request.ino);
    openFiles.release(request.u64(0));
  },

  FSYNC: ({ fs, request }) => fs.sync(request.ino),
} satisfies Operations;
