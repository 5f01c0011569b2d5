/** Moving bytes between contents and plain files, a window at a time. */
import { createHash } from 'node:crypto';
import { type FileHandle, writeFile } from 'node:fs/promises';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { groupOf, Loose } from '../archive/background/loose.js';
import { type Contents, EMPTY } from '../archive/contents.js';
import { Draft } from '../archive/draft.js';
import { retryWhenAvailable } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';

export const WINDOW_BYTES = 1024 * 1024;

export type Windows = AsyncIterable<Buffer> | Iterable<Buffer>;

/** A content that is stored by operation is replayed first. */
export async function* windowsOf(contents: Contents, content: number): AsyncGenerator<Buffer> {
  const length = contents.length(contents.pinned(content));
  for (let at = 0; at < length; at += WINDOW_BYTES) {
    yield await retryWhenAvailable(() =>
      contents.bytes(contents.pinned(content), at, Math.min(WINDOW_BYTES, length - at)),
    );
    await nextTurn();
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

/** Makes a content, queues it for packing, and calls `keep` with it in the same transaction. That should pin it. */
export async function storeWindows(
  contents: Contents,
  windows: Windows,
  keep: (content: number) => void,
): Promise<number> {
  const { store } = contents;
  const draft = new Draft(contents);
  let isSealed = false;
  try {
    for await (const window of windows) {
      store.reserve.claim(window.length);
      draft.write(draft.size, window);
    }
    const content = store.transact(() => {
      const sealed = draft.seal();
      contents.pin(sealed);
      if (sealed !== EMPTY) new Loose(contents).add(sealed, groupOf(sealed, NO_BYTES));
      keep(sealed);
      contents.unpin(sealed);
      return sealed;
    });
    isSealed = true;
    return content;
  } finally {
    draft.close(isSealed);
  }
}
