/** Writes a command's output so that a failure or a signal leaves no file behind, and an existing one as it was. */
import { randomBytes } from 'node:crypto';
import {
  closeSync,
  fchmodSync,
  fchownSync,
  fsync,
  fsyncSync,
  openSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statfsSync,
  statSync,
  writeFile,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import type { Chunks } from '../../delta/vcdiff/chunk-queue.js';
import type { ReadRange } from '../../delta/vcdiff/format.js';
import { codeOf, YoreError } from '../../errors.js';
import { explainFileError, readRange, STANDARD_STREAM, statIfPossible } from '../arguments/input-file.js';
import { formatBytes } from './output.js';
import { beforeStopping } from '../signals.js';

const PERMISSIONS = 0o777;
const NEW_FILE_MODE = 0o666;
const OWNER_ONLY = 0o600;

const append = promisify(writeFile);
const flush = promisify(fsync);

/** The bytes to write. If this is a function, `readBack` reads the output so far, unless the output is a stream. */
export type Content = Chunks | ((readBack?: ReadRange) => Chunks);

/**
 * Writes `content` to `path`, or to stdout for `-`, and returns its length. A file appears whole or not at all, and
 * keeps the permissions of the one it replaces. A symbolic link is followed. A device or a pipe is written directly.
 */
export async function writeOutput(path: string, content: Content): Promise<number> {
  const produce = typeof content === 'function' ? content : (): Chunks => content;
  if (isStdout(path)) return writeStdout(produce());
  const existing = await explained(path, () => statSync(path, { throwIfNoEntry: false }));
  if (existing === undefined || existing.isFile()) return replaceFile(path, existing, produce);

  const fd = await explained(path, () => openSync(path, 'w'));
  try {
    const length = await writeChunks(path, fd, produce());
    if (existing.isBlockDevice()) await explained(path, () => fsyncSync(fd));
    return length;
  } finally {
    closeSync(fd);
  }
}

async function replaceFile(
  path: string,
  existing: Stats | undefined,
  produce: (readBack: ReadRange) => Chunks,
): Promise<number> {
  const destination = existing ? realpathSync(path) : path;
  const temporary = join(dirname(destination), `.yore-${randomBytes(6).toString('hex')}.tmp`);
  let fd: number | undefined;
  const discard = (): void => {
    if (fd !== undefined) rmSync(temporary, { force: true });
  };
  const cancel = beforeStopping(discard);

  try {
    const file = await explained(path, () => (fd = openSync(temporary, 'wx+', existing ? OWNER_ONLY : NEW_FILE_MODE)));
    const length = await writeChunks(
      path,
      file,
      produce((offset, count) => readRange(path, file, offset, count)),
    );
    await explained(path, async () => {
      if (existing) inherit(file, existing);
      await flush(file);
      renameSync(temporary, destination);
    });
    return length;
  } finally {
    cancel();
    discard();
    if (fd !== undefined) closeSync(fd);
  }
}

function inherit(fd: number, { uid, gid, mode }: Stats): void {
  try {
    fchownSync(fd, uid, gid);
  } catch (error) {
    // Only root may give a file away, and only to an owner that its namespace knows.
    if (codeOf(error) !== 'EPERM' && codeOf(error) !== 'EINVAL') throw error;
  }
  fchmodSync(fd, mode & PERMISSIONS);
}

async function writeChunks(path: string, fd: number, chunks: Chunks): Promise<number> {
  let length = 0;
  for await (const chunk of chunks) {
    await explained(path, () => append(fd, chunk));
    length += chunk.length;
  }
  return length;
}

async function writeStdout(chunks: Chunks): Promise<number> {
  let length = 0;
  for await (const chunk of chunks) {
    // The listener on stdout reports the error, unless it is only that the reader has seen enough.
    if (await new Promise((resolve) => process.stdout.write(chunk, resolve))) break;
    length += chunk.length;
  }
  return length;
}

/** `/dev/stdout` counts, since renaming over the file that it leads to would undo a redirection such as `>>`. */
export function isStdout(path: string): boolean {
  return path === STANDARD_STREAM || path === '/dev/stdout';
}

/**
 * Refuses a file larger than its whole file system. Free space is no guide, since file systems may compress or
 * deduplicate.
 */
export function refuseOversize(path: string, length: number): void {
  const existing = statIfPossible(path);
  if (isStdout(path) || existing?.isFile() === false || !statIfPossible(dirname(path))) return;
  const { blocks, bsize } = statfsSync(existing ? path : dirname(path));
  if (blocks === 0 || length <= blocks * bsize) return;
  throw new YoreError(
    'EFBIG',
    `${path} would have a size of ${formatBytes(length)}, and its whole file system holds ${formatBytes(blocks * bsize)}`,
  );
}

/** Refuses to write over an input. A delta is of no use without the files that it describes. */
export function refuseReplacing(path: string, inputs: readonly string[]): void {
  const output = isStdout(path) ? undefined : statIfPossible(path);
  if (!output?.isFile() && !output?.isBlockDevice()) return;
  for (const input of inputs) {
    const stats = input === STANDARD_STREAM ? undefined : statIfPossible(input);
    if (stats?.dev === output.dev && stats.ino === output.ino)
      throw new YoreError('USAGE', `the delta would replace ${input}; name another file for the output`);
  }
}

/** Refuses to write binary output to a terminal. Call it before the work starts. */
export function refuseTerminal(path: string): void {
  if (isStdout(path) && process.stdout.isTTY) {
    throw new YoreError('USAGE', 'a delta is binary and stdout is a terminal; name a file, or redirect the output');
  }
}

export function refuseSharedStdout(path: string, json: boolean | undefined): void {
  if (json && isStdout(path))
    throw new YoreError('USAGE', '--json and the output cannot share stdout; name a file for the output');
}

async function explained<T>(path: string, action: () => T | Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw explainFileError('write', path, error);
  }
}
