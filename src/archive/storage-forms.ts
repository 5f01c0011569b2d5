/** Makes a content in a chosen form, or changes the form of one, for a layer that decides this by itself. */
import { unlessUnreadable } from '../store/damage.js';
import { NO_BYTES } from '../store/schema.js';
import { groupOf, Loose } from './background/loose.js';
import { type Contents, EMPTY } from './contents.js';
import { Draft } from './draft.js';
import { byOperation } from './views/replayed.js';
import { evictedData } from './views/evicted.js';

/** A delta that has been computed, and is not stored yet. */
export interface NewDelta {
  /** The length of the bytes that the delta makes. */
  readonly length: number;
  /** The content that the delta copies from. */
  readonly base: number;
  readonly control: Buffer;
  readonly patch: Buffer;
}

/** Makes a content from a stream, and queues it for packing. `keep` runs in the same transaction, and should pin it. */
export async function addFromStream(
  contents: Contents,
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>,
  keep: (content: number) => void,
): Promise<number> {
  const { store } = contents;
  const draft = new Draft(contents);
  let isSealed = false;
  try {
    for await (const piece of pieces) {
      store.reserve.claim(piece.length);
      draft.write(draft.size, piece);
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

/**
 * Makes a content that is a delta, and queues it for packing next to others of the same `affinity`. `keep` runs in the
 * same transaction, and must pin the content.
 */
export function addDelta(
  contents: Contents,
  { length, base, control, patch }: NewDelta,
  affinity: Buffer,
  keep: (content: number) => void,
): void {
  contents.store.transact(() => {
    const content = contents.add(contents.deltas.create(length, [base], control, patch));
    keep(content);
    new Loose(contents).add(content, groupOf(content, affinity));
  });
}

/** Frees a content's bytes, so that only a replay can make them. No view may copy from it, and no live file hold it. */
export function storeByOperation(contents: Contents, content: number): void {
  contents.store.transact(() => {
    contents.forgetDigest(content);
    contents.joins.remove(content);
    contents.annotate(content, { holes: 0, edits: 0, joinedTo: 0 });
    contents.rewrite(content, byOperation(content, contents.length(content)));
  });
}

/** Frees a content's bytes, which a remote has as the blob `id`. No view may copy from it, and no draft refer to it. */
export function evict(contents: Contents, content: number, id: Buffer, holes: number): void {
  contents.store.transact(() => {
    contents.forgetDigest(content);
    contents.joins.remove(content);
    contents.annotate(content, { holes, edits: 0, joinedTo: 0 });
    contents.rewrite(content, evictedData(contents.length(content), id));
  });
}

/** Makes a content that only a remote has, as the blob `id`. The same transaction must pin it. */
export function addEvicted(contents: Contents, length: number, id: Buffer, holes: number): number {
  return contents.add(evictedData(length, id), { holes });
}

/**
 * Stores a version of `archive` as plain bytes, so that it copies from no other content, and queues it for packing.
 * The bytes must fit in memory. Returns false, with nothing changed, if they cannot be read.
 */
export function storeWhole(contents: Contents, content: number, archive: number): boolean {
  const { store } = contents;
  const rewrite = (): true => {
    store.reserve.claim(contents.length(content));
    contents.rewrite(content, store.segments.create(contents.bytes(content)));
    new Loose(contents).add(content, groupOf(archive, NO_BYTES));
    return true;
  };
  return unlessUnreadable(() => store.transact(rewrite)) ?? false;
}
