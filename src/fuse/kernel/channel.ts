import { closeSync } from 'node:fs';
import { YoreError } from '../../errors.js';
import { ERRNO } from '../errno.js';
import { errnoName } from '../../os/errno.js';
import * as libc from '../../os/fuse-calls.js';

const POLLIN = 1;
const FOREVER = -1;
const EVENTFD_INCREMENT = Uint8Array.of(1, 0, 0, 0, 0, 0, 0, 0);

/** Writes one message to the kernel, and returns 0 or the errno with which it was refused. */
export type Send = (message: Buffer, length: number) => number;

/** A non-blocking /dev/fuse. It is read through libc, where finding it empty does not cost an exception. */
export class Channel {
  /** An eventfd that `wake` writes to, to interrupt `sleep`. */
  private readonly wakeFd = libc.eventfd(0, libc.O_CLOEXEC);
  /** Two `struct pollfd`. */
  private readonly watched: Int32Array;

  /** Takes over the descriptor. */
  constructor(readonly fd: number) {
    if (this.wakeFd < 0) throw new YoreError('MOUNT_FAILED', `Cannot create an eventfd: ${errnoName(libc.errno())}`);
    this.watched = Int32Array.of(fd, POLLIN, this.wakeFd, POLLIN);
    // Node joins its thread pool on exit, and would wait for ever for a thread in `sleep`.
    process.on('exit', this.wake);
  }

  /** Returns 0 when `into` holds a request, EAGAIN when there is none yet, and ENODEV once the connection has ended. */
  receive(into: Buffer): number {
    if (libc.read(this.fd, into, into.length) > 0) return 0;
    const errno = libc.errno();
    // ENOENT is a request that was withdrawn as we read it.
    return errno === ERRNO.EINTR || errno === ERRNO.ENOENT ? ERRNO.EAGAIN : errno;
  }

  readonly send: Send = (message, length) => (libc.write(this.fd, message, length) < 0 ? libc.errno() : 0);

  /** Blocks this thread, and tells whether a request has come. */
  waitBriefly(timeoutMs: number): boolean {
    return libc.poll(this.watched, 1, timeoutMs) > 0;
  }

  /** Waits for a request in poll(2) on the thread pool, which leaves the event loop free and uses no CPU. */
  sleep(): Promise<void> {
    return new Promise((resolve) => libc.poll.async(this.watched, 2, FOREVER, () => resolve()));
  }

  /** Ends the current `sleep`, and makes every later one return at once. */
  readonly wake = (): void => {
    libc.write(this.wakeFd, EVENTFD_INCREMENT, EVENTFD_INCREMENT.length);
  };

  /** Ends the connection: whoever still uses the mount gets ENOTCONN. No call may be under way. */
  close(): void {
    process.off('exit', this.wake);
    libc.close(this.wakeFd);
    closeSync(this.fd);
  }
}
