/** Reads contents and plain files as streams of windows, which are pieces of at most `WINDOW_BYTES`. */
import { createHash } from 'node:crypto';
import { type FileHandle, writeFile } from 'node:fs/promises';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import type { Contents } from '../archive/contents.js';
import { retryWhenAvailable } from '../errors.js';

export const WINDOW_BYTES = 1024 * 1024;

export type Windows = AsyncIterable<Buffer> | Iterable<Buffer>;

/** Streams a content. If it is stored by operation, this waits for its replay. */
export async function* windowsOf(contents: Contents, content: number): AsyncGenerator<Buffer> {
  const length = contents.length(contents.pinned(content));
  for (let at = 0; at < length; at += WINDOW_BYTES) {
    yield await retryWhenAvailable(() =>
      contents.bytes(contents.pinned(content), at, Math.min(WINDOW_BYTES, length - at)),
    );
    await yieldToEventLoop();
  }
}

export async function* windowsIn(file: FileHandle): AsyncGenerator<Buffer> {
  for (let at = 0; ;) {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(WINDOW_BYTES), 0, WINDOW_BYTES, at);
    if (bytesRead === 0) return;
    at += bytesRead;
    yield buffer.subarray(0, bytesRead);
  }
}

export async function digestOf(windows: Windows, signal?: AbortSignal): Promise<Buffer> {
  const hash = createHash('sha256');
  for await (const window of windows) {
    signal?.throwIfAborted();
    hash.update(window);
  }
  return hash.digest();
}

export function writeWindows(destination: Buffer, windows: Windows): Promise<void> {
  return writeFile(destination, windows, { mode: 0o600 });
}
