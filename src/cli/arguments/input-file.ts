/** Reads the files that a command is given, by range or as a stream. */
import { closeSync, constants, createReadStream, fstatSync, openSync, readSync, type Stats, statSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import type { Source } from '../../delta/vcdiff/format.js';
import { codeOf, type ErrnoName, YoreError } from '../../errors.js';

/** The name of stdin or stdout. */
export const STANDARD_STREAM = '-';
const STDIN = 0;
const STREAM_CHUNK_BYTES = 2 ** 20;

export interface InputStream {
  /** Unknown for a pipe, a device or stdin. */
  readonly length: number | undefined;
  readonly chunks: AsyncIterable<Uint8Array>;
  bytesRead(): number;
}

/** Rewords an error from the system to name the user's path and the cause, and nothing else. */
export function explainFileError(verb: 'read' | 'write', path: string, error: unknown): unknown {
  const reason = getSystemErrorMap().get((error as NodeJS.ErrnoException).errno ?? 0)?.[1];
  if (reason === undefined) return error;
  return new YoreError(codeOf(error) as ErrnoName, `cannot ${verb} ${path}: ${reason}`, { cause: error });
}

function reading<T>(path: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw explainFileError('read', path, error);
  }
}

/** For checks made in advance. Errors are ignored here, and reported when the path is opened. */
export function statIfPossible(path: string): Stats | undefined {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

export function readRange(path: string, fd: number, offset: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  for (let done = 0; done < length;) {
    const count = reading(path, () => readSync(fd, bytes, done, length - done, offset + done));
    if (count === 0) throw new YoreError('EIO', `${path} shrank while it was being read; try again`);
    done += count;
  }
  return bytes;
}

/** Keeps a file or a disk open for reading by range while `work` runs. `/dev/null` counts as an empty file. */
export async function withSource<T>(path: string, work: (source: Source) => Promise<T>): Promise<T> {
  const unseekable = new YoreError('USAGE', `${path} is read out of order, so it must be a file and not a stream`);
  if (path === STANDARD_STREAM) throw unseekable;
  // Without O_NONBLOCK, opening a FIFO waits for a writer before it can be refused.
  const flags = statIfPossible(path)?.isFIFO() ? constants.O_NONBLOCK : constants.O_RDONLY;
  const fd = reading(path, () => openSync(path, flags));
  try {
    const stats = fstatSync(fd);
    const hasByteAt = (offset: number): boolean => reading(path, () => readSync(fd, Buffer.alloc(1), 0, 1, offset)) > 0;
    if (stats.isFIFO() || (!stats.isFile() && !stats.isBlockDevice() && hasByteAt(0))) throw unseekable;
    const length = stats.isBlockDevice() ? findEnd(hasByteAt) : stats.size;
    return await work({ length, read: (offset, count) => readRange(path, fd, offset, count) });
  } finally {
    closeSync(fd);
  }
}

/** Finds the size of a disk by bisection, since `stat` gives none. */
function findEnd(hasByteAt: (offset: number) => boolean): number {
  let end = 0;
  for (let step = 2 ** 52; step >= 1; step /= 2) if (hasByteAt(end + step - 1)) end += step;
  return end;
}

/** Opens a file, or stdin for `-`, to be read once in order. */
export function openStream(path: string): InputStream {
  const fd = path === STANDARD_STREAM ? STDIN : reading(path, () => openSync(path, 'r'));
  const stats = fstatSync(fd);
  let bytesRead = 0;
  async function* chunks(): AsyncIterable<Uint8Array> {
    try {
      const stream: AsyncIterable<Uint8Array> =
        fd === STDIN ? process.stdin : createReadStream(path, { fd, highWaterMark: STREAM_CHUNK_BYTES });
      for await (const chunk of stream) {
        bytesRead += chunk.length;
        yield chunk;
      }
    } catch (error) {
      throw explainFileError('read', path, error);
    }
  }
  // Stdin may be partway through its file, and files in /proc claim to be empty.
  return {
    length: fd !== STDIN && stats.isFile() && stats.size > 0 ? stats.size : undefined,
    chunks: chunks(),
    bytesRead: () => bytesRead,
  };
}
