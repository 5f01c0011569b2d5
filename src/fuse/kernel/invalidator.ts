import { write } from 'node:fs';
import { codeOf, type Log } from '../../errors.js';
import type { Invalidation, Name } from '../../volume/file-system.js';
import { NOTIFY_INVAL_ENTRY, NOTIFY_INVAL_INODE, OUT_HEADER_BYTES } from './protocol.js';
import { Reply } from './reply.js';

const INVAL_INODE_BYTES = 24;
const INVAL_ENTRY_BYTES = 16;
/** Offsets from which to drop an inode's pages. Its attributes are dropped either way. */
const ALL_PAGES = 0;
const NO_PAGES = -1;

/** The kernel had nothing cached, or has hung up. */
const HARMLESS = new Set<string | undefined>(['ENOENT', 'ENODEV']);

function inodeNotice(ino: number, offset: number): Buffer {
  const notice = new Reply(OUT_HEADER_BYTES + INVAL_INODE_BYTES);
  notice.int64(ino).int64(offset).int64(0).seal(NOTIFY_INVAL_INODE, 0, 0);
  return notice.buffer;
}

function entryNotice(folder: number, name: Name): Buffer {
  const notice = new Reply(OUT_HEADER_BYTES + INVAL_ENTRY_BYTES + name.length + 1);
  notice.int64(folder).u32(name.length).u32(0).name(name).zeros(1).seal(NOTIFY_INVAL_ENTRY, 0, 0);
  return notice.buffer;
}

function* noticesFor(changes: Invalidation[]): Generator<Buffer> {
  const folders = new Set<number>();
  for (const { ino, name } of changes) {
    yield name === undefined ? inodeNotice(ino, ALL_PAGES) : entryNotice(ino, name);
    if (name !== undefined) folders.add(ino);
  }
  // The kernel refreshes a folder's times by itself only if it had the name cached.
  for (const ino of folders) yield inodeNotice(ino, NO_PAGES);
}

/**
 * Makes the kernel drop what it cached. A notice can wait on a lock that a request holds, so notices are written from
 * the thread pool; and one at a time, so that the pool keeps threads for the work that answers that request.
 */
export class Invalidator {
  private queue = Promise.resolve();
  private readonly expiring = new Set<number>();
  private stopped = false;

  constructor(
    private readonly fd: number,
    private readonly log: Log,
  ) {}

  invalidate(changes: Invalidation[]): Promise<void> {
    this.queue = this.queue.then(async () => {
      for (const notice of noticesFor(changes)) {
        if (this.stopped) return;
        await this.send(notice);
      }
    });
    return this.queue;
  }

  /** Has an inode's attributes and pages dropped soon. Calls that come before the notice's turn share it. */
  expire(ino: number): void {
    if (this.expiring.has(ino)) return;
    this.expiring.add(ino);
    void this.queue.then(() => this.expiring.delete(ino));
    void this.invalidate([{ ino }]);
  }

  /** Drops what is queued. Requests must go on being served until this resolves, for the notice that is under way. */
  stop(): Promise<void> {
    this.stopped = true;
    return this.queue;
  }

  private send(notice: Buffer): Promise<void> {
    return new Promise((resolve) => {
      write(this.fd, notice, (error) => {
        if (error && !HARMLESS.has(codeOf(error))) this.log(`The kernel refused an invalidation: ${error.message}`);
        resolve();
      });
    });
  }
}
