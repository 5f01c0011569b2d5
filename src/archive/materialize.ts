import { retryWhenAvailable } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import type { TimeSlicer } from '../async/time-slicer.js';
import { groupOf, Loose } from './background/loose.js';
import type { Contents } from './contents.js';
import { Patch } from './patch.js';

const WINDOW_BYTES = 1024 * 1024;

/** Makes a content local: fetches it through its provider, and stores the bytes. Does nothing to a local content. */
export async function materialize(contents: Contents, node: number, slicer: TimeSlicer): Promise<void> {
  if (contents.isLocal(node)) return;
  const { store } = contents;
  const [patch, length] = [new Patch(store.segments), contents.length(node)];
  let isStored = false;
  try {
    for (let at = 0; at < length && !contents.isLocal(node); at += WINDOW_BYTES) {
      const bytes = await retryWhenAvailable(() => contents.bytes(node, at, Math.min(WINDOW_BYTES, length - at)));
      store.reserve.claim(bytes.length);
      patch.append(bytes);
      await slicer.pause();
    }
    if (patch.length < length || contents.isLocal(node)) return;
    store.transact(() => {
      contents.rewrite(node, patch.store());
      new Loose(contents).add(node, groupOf(node, NO_BYTES));
    });
    isStored = true;
  } finally {
    patch.close(isStored);
  }
}
