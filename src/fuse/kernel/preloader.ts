import { constants } from 'node:fs';
import type { FileSystem } from '../../volume/file-system.js';
import { opensForWriting } from '../../volume/modes.js';
import type { OpenFiles } from '../open-files.js';
import type { Send } from './channel.js';
import { NOTIFY_STORE, PAGE_BYTES } from './protocol.js';
import { Reply } from './reply.js';

const MOST_BYTES = 128 << 10;
const NOT_FOR_CACHED_READING = constants.O_TRUNC | constants.O_DIRECT;

/**
 * Hands a small file's bytes to the kernel when it is first opened for reading. That saves the READ, and the GETATTR
 * that follows a READ, after which the kernel considers its cached access time stale.
 *
 * Storing a page waits for its lock, which a READ or WRITE in flight would hold while it waits for us. So this is done
 * only while the file is open nowhere else, when there can be none.
 */
export class Preloader {
  private readonly openedBefore = new Set<number>();
  private readonly message = new Reply(MOST_BYTES + PAGE_BYTES);

  constructor(
    private readonly fs: FileSystem,
    private readonly openFiles: OpenFiles,
    private readonly send: Send,
  ) {}

  /** Call it before `OpenFiles.add`, and before OPEN is answered. */
  opened(ino: number, handle: number, flags: number): void {
    const { fs, message } = this;
    if (fs.isHistory(ino) || this.openedBefore.has(ino)) return;
    this.skip(ino);
    if (opensForWriting(flags) || flags & NOT_FOR_CACHED_READING || this.openFiles.isOpen(ino)) return;
    try {
      const { size } = fs.getattr(ino);
      if (size === 0 || size > MOST_BYTES) return;
      message.clear();
      message.int64(ino).int64(0).u32(size).u32(0);
      message.advance(fs.read(handle, 0, message.space(size)));
      this.send(message.buffer, message.seal(NOTIFY_STORE, 0, 0));
    } catch {
      // The read that follows meets the same fault, and reports it.
    }
  }

  /** Rules out preloading an inode until the kernel forgets it. */
  skip(ino: number): void {
    this.openedBefore.add(ino);
  }

  /** Call it when the kernel lets go of an inode's pages. */
  forgotten(ino: number): void {
    this.openedBefore.delete(ino);
  }
}
