import { createHash } from 'node:crypto';
import { constants } from 'node:fs';
import { type FileHandle, open, stat } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import { type Contents, EMPTY } from '../archive/contents.js';
import { addFromStream } from '../archive/storage-forms.js';
import { YoreError } from '../errors.js';
import type { Directory } from '../store/directory.js';
import type { Name } from '../volume/file-system.js';
import { bytesOf, textOf } from '../volume/paths.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { type LoggedFile, nameOf } from './log.js';
import { digestOf, type Windows, windowsIn, windowsOf } from './streams.js';
import type { FileStatus } from './trace/recording.js';

/** About the share of their size that programs and libraries compress to. */
const COMPRESSED_SHARE = 0.4;
const MOST_REMEMBERED = 20_000;

function changed(path: Name): YoreError {
  return new YoreError('ESTALE', `${textOf(path)} has changed since it was read`);
}

function openInput(path: Name): Promise<FileHandle> {
  return open(bytesOf(path), constants.O_RDONLY | constants.O_NONBLOCK).catch(() => Promise.reject(changed(path)));
}

/** Estimates the bytes that storing these files would take, counting equal files once. */
export function costOf(files: Iterable<LoggedFile>): number {
  const sizes = new Map(Array.from(files, ({ digest, size }) => [nameOf(digest), size]));
  return COMPRESSED_SHARE * [...sizes.values()].reduce((sum, size) => sum + size, 0);
}

/** The files from outside the volume that commands have read. Each is stored once, by its SHA-256. */
export class Dependencies {
  private readonly contents: Contents;
  private readonly stored: Directory<number>;
  private readonly digests = new LRUCache<string, Buffer>({ max: MOST_REMEMBERED });

  constructor({ contents, operations }: Pick<VolumeApi, 'contents' | 'operations'>) {
    this.contents = contents;
    this.stored = operations.dependencies;
  }

  /** The SHA-256 of a file. Throws ESTALE unless the file still has the `status` that the command saw. */
  async digestOf(path: Name, status: FileStatus): Promise<Buffer> {
    const key = `${status.device} ${status.ino} ${status.size} ${status.mtime} ${status.ctime}`;
    const known = this.digests.get(key);
    if (known) return known;
    const file = await openInput(path);
    try {
      const digest = await digestOf(windowsIn(file));
      const { ino, size, mtimeNs, ctimeNs } = await file.stat({ bigint: true });
      if (`${status.device} ${ino} ${size} ${mtimeNs} ${ctimeNs}` !== key) throw changed(path);
      this.digests.set(key, digest);
      return digest;
    } finally {
      await file.close();
    }
  }

  /** Describes one of yore's own files, such as the tracer, so that it can be stored as a dependency. */
  async describe(file: string): Promise<LoggedFile> {
    const path = nameOf(Buffer.from(file));
    const { dev, ino, size, mode, mtimeNs, ctimeNs } = await stat(file, { bigint: true });
    const status = { device: `${dev}`, ino: `${ino}`, size: Number(size), mtime: `${mtimeNs}`, ctime: `${ctimeNs}` };
    return {
      path,
      mode: Number(mode),
      target: '',
      isInput: true,
      digest: await this.digestOf(path, status),
      size: status.size,
    };
  }

  /** The content that holds a stored copy of the file, if there is one. */
  find({ digest, size }: LoggedFile): number | undefined {
    const content = size === 0 ? EMPTY : this.stored.get(nameOf(digest));
    return content === EMPTY || (content && this.contents.isPinned(content)) ? content : undefined;
  }

  /** Streams the stored copy, or else the file at its recorded path, as `fromMachine` does. */
  read(file: LoggedFile): Windows {
    const content = this.find(file);
    return content === undefined ? fromMachine(file) : windowsOf(this.contents, content);
  }

  /** Stores a copy of a file unless there is one, and returns its content. `keep` must pin that content. */
  async store(file: LoggedFile, keep: (content: number) => void): Promise<number> {
    const content = this.find(file);
    if (content !== undefined) return (keep(content), content);
    return addFromStream(this.contents, fromMachine(file), (made) => {
      this.stored.set(nameOf(file.digest), made);
      keep(made);
    });
  }
}

/**
 * Streams a dependency from its recorded path. Throws ESTALE, at the latest after the last window, if its bytes have
 * changed.
 */
export async function* fromMachine({ path, digest, size }: LoggedFile): AsyncGenerator<Buffer> {
  const [file, hash] = [await openInput(path), createHash('sha256')];
  try {
    const status = await file.stat();
    if (!status.isFile() || status.size !== size) throw changed(path);
    for await (const window of windowsIn(file)) yield (hash.update(window), window);
    if (!hash.digest().equals(digest)) throw changed(path);
  } finally {
    await file.close();
  }
}
