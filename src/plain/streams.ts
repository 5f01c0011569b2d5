/** Reading a file's bytes piece by piece, from a plain folder or from the store, passing over its holes. */
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, readlinkSync, readSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Contents, EMPTY } from '../archive/contents.js';
import { findIn } from '../archive/extents.js';
import type { Read } from '../delta/block-sums.js';
import { NotReady, YoreError } from '../errors.js';
import { microsOf } from '../os/clock.js';
import type { Name } from '../volume/file-system.js';
import { isFile, isSymlink, S_IFMT } from '../volume/modes.js';
import type { TreeNode } from '../volume/api/types.js';
import { seek } from '../os/file-calls.js';
import { type Folder, type FullStatus, looksAlike, statusOf } from './folder.js';

const PIECE_BYTES = 256 * 1024;
const ZEROS = Buffer.alloc(PIECE_BYTES);
/** Longer than a tick of the clock that dates files. */
const TICK_MS = 20;

/** Lets other work run, and throws if this work is to stop. */
export type Pause = () => Promise<void> | undefined;
/** Receives the bytes that are not holes. The buffer may be reused once the sink returns. */
export type Sink = (offset: number, bytes: Buffer) => void;

interface Source {
  readonly size: number;
  find(offset: number, find: 'data' | 'hole'): number | undefined;
  read(offset: number, out: Buffer): void;
}

/** Returns a digest of the bytes that does not depend on which zeros are holes. */
async function stream(source: Source, pause: Pause, sink?: Sink): Promise<Buffer> {
  const { size } = source;
  const hash = createHash('sha256').update(`${size}:`);
  const buffer = Buffer.allocUnsafe(Math.min(size, PIECE_BYTES));
  const nextData = (from: number): number => (from < size ? (source.find(from, 'data') ?? size) : size);
  let hole = 0;
  for (let at = nextData(0); at < size;) {
    const start = at - (at % PIECE_BYTES);
    const piece = buffer.subarray(0, Math.min(PIECE_BYTES, size - start)).fill(0);
    while (at < start + piece.length) {
      if (hole <= at) hole = Math.max(at + 1, source.find(at, 'hole') ?? size);
      const run = piece.subarray(at - start, Math.min(hole - start, piece.length));
      try {
        source.read(at, run);
      } catch (error) {
        if (!(error instanceof NotReady)) throw error;
        await error.wait();
        continue;
      }
      sink?.(at, run);
      at = at + run.length < hole ? at + run.length : nextData(hole);
    }
    if (!piece.equals(ZEROS.subarray(0, piece.length))) hash.update(`${start}:`).update(piece);
    await pause();
  }
  return hash.digest();
}

/** The digest of anything but a regular file. */
export function digestOfOther({ mode, rdev }: Pick<TreeNode, 'mode' | 'rdev'>, target: Buffer): Buffer {
  return createHash('sha256')
    .update(`type ${mode & S_IFMT}:${rdev}:`)
    .update(target)
    .digest();
}

export function changedMeanwhile(): YoreError {
  return new YoreError('ESTALE', 'it changed meanwhile');
}

/** Returns a function that fills a buffer from the file, or fails with ESTALE because the file has shrunk. */
export function readerOf(fd: number): Read {
  return (offset, out) => {
    for (let done = 0; done < out.length;) {
      const count = readSync(fd, out, done, out.length - done, offset + done);
      if (count === 0) throw changedMeanwhile();
      done += count;
    }
  };
}

export function writeAll(fd: number, offset: number, bytes: Buffer): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

export function targetOf(folder: Folder, name: Name, status: FullStatus): Buffer {
  return isSymlink(status) ? readlinkSync(folder.at(name), 'buffer') : Buffer.alloc(0);
}

/** Returns the digest. Fails with ESTALE unless the file matches `status` both before and after the reading. */
export async function readPlain(
  folder: Folder,
  name: Name,
  status: FullStatus,
  pause: Pause,
  sink?: Sink,
): Promise<Buffer> {
  if (!isFile(status)) return digestOfOther(status, targetOf(folder, name, status));
  // A write in the same tick as the one before it would leave the file's times as they are.
  if (Math.abs(Date.now() - microsOf(status.ctime) / 1000) < TICK_MS) await sleep(TICK_MS);
  const fd = folder.read(name);
  const check = (): void => {
    if (!looksAlike(status, statusOf(fstatSync(fd, { bigint: true })))) throw changedMeanwhile();
  };
  const read = readerOf(fd);
  try {
    check();
    const digest = await stream({ size: status.size, find: (at, find) => seek(fd, at, find), read }, pause, sink);
    check();
    return digest;
  } finally {
    closeSync(fd);
  }
}

/** Whether a file, a version or a hold keeps this content. Otherwise its bytes may be freed at any time. */
export function isHeld(contents: Contents, content: number): boolean {
  return content === EMPTY || contents.isPinned(content);
}

/** Returns the digest. Fails with ESTALE if the content is unpinned meanwhile. */
export async function readStored(contents: Contents, node: TreeNode, pause: Pause, sink?: Sink): Promise<Buffer> {
  return isFile(node) ? readContent(contents, node.content, pause, sink) : digestOfOther(node, node.target);
}

/** Like `readStored`, for the content of a regular file. */
export async function readContent(contents: Contents, content: number, pause: Pause, sink?: Sink): Promise<Buffer> {
  const held = (): number => {
    if (!isHeld(contents, content)) throw changedMeanwhile();
    return content;
  };
  const size = contents.length(held());
  const source: Source = {
    size,
    find: (at, find) => findIn(contents, held(), at, size, find),
    read: (at, out) => contents.read(held(), at, out),
  };
  return stream(source, pause, sink);
}
