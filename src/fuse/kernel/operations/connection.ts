import { ROOT_INODE } from '../../../volume/file-system.js';
import { ERRNO } from '../../errno.js';
import {
  InitFlag,
  MAJOR_VERSION,
  MAX_TRANSFER_BYTES,
  MINOR_VERSION,
  OLDEST_MINOR_VERSION,
  PAGE_BYTES,
} from '../protocol.js';
import type { Operations } from './operation.js';

/** The flags for locks are left out, which keeps locks in the kernel. */
const WANTED_FLAGS = Object.values(InitFlag).reduce((all, flag) => all | flag, 0);

/** RELEASE is a background request. Past this many, it would wait while later requests overtake it. */
const MAX_BACKGROUND = 0xffff;
const TIME_GRANULARITY_NS = 1;
const INIT_OUT_UNUSED_BYTES = 34;
const STATFS_UNUSED_BYTES = 28;

export const connectionOperations = {
  INIT({ request, reply }) {
    const [major, minor, maxReadahead, offered] = [request.u32(0), request.u32(4), request.u32(8), request.u32(12)];
    if (major === MAJOR_VERSION ? minor < OLDEST_MINOR_VERSION : major < MAJOR_VERSION) return ERRNO.EPROTO;
    reply.u32(MAJOR_VERSION).u32(MINOR_VERSION).u32(maxReadahead);
    reply.u32(offered & WANTED_FLAGS);
    reply.u16(MAX_BACKGROUND).u16(MAX_BACKGROUND); // The second is the congestion threshold.
    reply.u32(MAX_TRANSFER_BYTES).u32(TIME_GRANULARITY_NS);
    reply.u16(MAX_TRANSFER_BYTES / PAGE_BYTES).zeros(INIT_OUT_UNUSED_BYTES);
  },

  STATFS({ fs, reply }) {
    const space = fs.statfs();
    reply.int64(space.blocks).int64(space.freeBlocks).int64(space.freeBlocks);
    reply.int64(space.files).int64(space.freeFiles);
    reply.u32(space.blockSize).u32(space.maxNameBytes).u32(space.blockSize).zeros(STATFS_UNUSED_BYTES);
  },

  SYNCFS: ({ fs }) => fs.sync(ROOT_INODE),

  // An unanswered request waits for a sync, an invalidation or a replay, and none of those can be cancelled.
  INTERRUPT: () => undefined,

  // The end of the connection follows, and that is where we clean up.
  DESTROY: () => undefined,

  IOCTL: () => ERRNO.ENOTTY,
} satisfies Operations;
