import type { Attributes, FileSystem } from '../../../volume/file-system.js';
import type { OpenFiles } from '../../open-files.js';
import type { DirectWrites } from '../direct-writes.js';
import type { StaleInodes } from '../stale-inodes.js';
import type { Preloader } from '../preloader.js';
import type { OpcodeName } from '../protocol.js';
import type { Reply } from '../reply.js';
import type { Request } from '../request.js';

/** Everything that a handler may use. One context serves all requests of a connection. */
export interface Context {
  readonly fs: FileSystem;
  readonly openFiles: OpenFiles;
  readonly directWrites: DirectWrites;
  readonly staleInodes: StaleInodes;
  readonly preloader: Preloader;
  readonly request: Request;
  readonly reply: Reply;
  /** Tells the kernel, soon, of a change to an inode that no reply carries. */
  readonly expire: (ino: number) => void;
}

/**
 * Serves one request. It succeeds by returning nothing, with the body written to `reply`. It fails by throwing, or by
 * returning an errno where failure is too common to pay for an exception. A promise defers the reply.
 */
export type Operation = (context: Context) => number | Promise<void> | void;

export type Operations = Partial<Record<OpcodeName, Operation>>;

/** Live files change only through the kernel or with an invalidation, so the kernel's cache of them need not expire. */
const LIVE_CACHE_SECONDS = 24 * 60 * 60;

export function cacheSeconds(fs: FileSystem, ino: number): number {
  return fs.isHistory(ino) ? 0 : LIVE_CACHE_SECONDS;
}

/** Answers with an entry of the folder that the request is about. */
export function replyEntry({ fs, request, reply }: Context, attributes: Attributes): void {
  reply.entry(attributes, Math.min(cacheSeconds(fs, request.ino), cacheSeconds(fs, attributes.ino)));
}
