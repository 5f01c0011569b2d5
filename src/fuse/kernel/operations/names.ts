import type { RenameMode } from '../../../volume/file-system.js';
import { ERRNO } from '../../errno.js';
import { RENAME_EXCHANGE, RENAME_NOREPLACE } from '../protocol.js';
import { cacheSeconds, replyEntry, type Context, type Operations } from './operation.js';

const FORGET_ONE_BYTES = 16;

const RENAME_MODES = new Map<number, RenameMode>([
  [0, 'replace'],
  [RENAME_NOREPLACE, 'noreplace'],
  [RENAME_EXCHANGE, 'exchange'],
]);

function rename({ fs, request }: Context, namesAt: number, mode: RenameMode): void {
  const name = request.name(namesAt);
  fs.rename(request.ino, name, request.u64(0), request.name(namesAt + name.length + 1), mode, request.caller);
}

export const nameOperations = {
  LOOKUP(context) {
    const { fs, request, reply } = context;
    const found = fs.lookup(request.ino, request.name(0));
    if (found) context.staleInodes.refreshed(found.ino);
    if (found) replyEntry(context, found);
    else reply.noEntry(cacheSeconds(fs, request.ino));
  },

  FORGET({ fs, preloader, request }) {
    preloader.forgotten(request.ino);
    fs.forget(request.ino, request.u64(0));
  },

  BATCH_FORGET({ fs, preloader, request }) {
    const end = 8 + request.u32(0) * FORGET_ONE_BYTES;
    const failures: unknown[] = [];
    for (let at = 8; at < end; at += FORGET_ONE_BYTES) {
      try {
        preloader.forgotten(request.u64(at));
        fs.forget(request.u64(at), request.u64(at + 8));
      } catch (error) {
        // The kernel will not repeat the rest of the batch.
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  },

  MKNOD(context) {
    const { fs, request } = context;
    replyEntry(context, fs.mknod(request.ino, request.name(16), request.u32(0), request.u32(4), request.caller));
  },

  MKDIR(context) {
    const { fs, request } = context;
    replyEntry(context, fs.mkdir(request.ino, request.name(8), request.u32(0), request.caller));
  },

  SYMLINK(context) {
    const { fs, request } = context;
    const name = request.name(0);
    replyEntry(context, fs.symlink(request.ino, name, request.name(name.length + 1), request.caller));
  },

  LINK(context) {
    const { fs, request } = context;
    replyEntry(context, fs.link(request.u64(0), request.ino, request.name(8), request.caller));
  },

  UNLINK({ fs, request }) {
    fs.unlink(request.ino, request.name(0), request.caller);
  },

  RMDIR({ fs, request }) {
    fs.rmdir(request.ino, request.name(0), request.caller);
  },

  RENAME(context) {
    rename(context, 8, 'replace');
  },

  RENAME2(context) {
    const mode = RENAME_MODES.get(context.request.u32(8));
    if (mode === undefined) return ERRNO.EINVAL;
    rename(context, 16, mode);
  },
} satisfies Operations;
