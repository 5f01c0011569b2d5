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

function inodeNotification(ino: number, offset: number): Buffer {
  const notification = new Reply(OUT_HEADER_BYTES + INVAL_INODE_BYTES);
  notification.int64(ino).int64(offset).int64(0).seal(NOTIFY_INVAL_INODE, 0, 0);
  return notification.buffer;
}

function entryNotification(folder: number, name: Name): Buffer {
  const notification = new Reply(OUT_HEADER_BYTES + INVAL_ENTRY_BYTES + name.length + 1);
  notification.int64(folder).u32(name.length).u32(0).name(name).zeros(1).seal(NOTIFY_INVAL_ENTRY, 0, 0);
  return notification.buffer;
}

function* notificationsFor(changes: Invalidation[]): Generator<Buffer> {
  const folders = new Set<number>();
  for (const { ino, name } of changes) {
    yield name === undefined ? inodeNotification(ino, ALL_PAGES) : entryNotification(ino, name);
    if (name !== undefined) folders.add(ino);
  }
  // The kernel refreshes a folder's times by itself only if it had the name cached.
  for (const ino of folders) yield inodeNotification(ino, NO_PAGES);
}

/**
 * Makes the kernel drop cached names, attributes and pages. Writing a notification can block on a lock that a request
 * holds, so notifications are written from the thread pool. They go one at a time, so that the pool keeps threads for
 * the work that answers that request.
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
      for (const notification of notificationsFor(changes)) {
        if (this.stopped) return;
        await this.send(notification);
      }
    });
    return this.queue;
  }

  /** Has an inode's attributes and pages dropped soon. Calls made while that is still queued share one message. */
  expire(ino: number): void {
    if (this.expiring.has(ino)) return;
    this.expiring.add(ino);
    void this.queue.then(() => this.expiring.delete(ino));
    void this.invalidate([{ ino }]);
  }

  /**
   * Drops the queued messages. Requests must go on being served until this resolves, for the notification that is under
   * way.
   */
  stop(): Promise<void> {
    this.stopped = true;
    return this.queue;
  }

  private send(notification: Buffer): Promise<void> {
    return new Promise((resolve) => {
      write(this.fd, notification, (error) => {
        if (error && !HARMLESS.has(codeOf(error))) this.log(`The kernel refused an invalidation: ${error.message}`);
        resolve();
      });
    });
  }
}
