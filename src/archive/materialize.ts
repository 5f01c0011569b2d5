import { NotReady, retryWhenAvailable } from '../errors.js';
import { NO_BYTES } from '../store/schema.js';
import { TimeSlicer } from '../async/time-slicer.js';
import { groupOf, Loose } from './background/loose.js';
import { type Contents, EMPTY } from './contents.js';
import { Patch } from './patch.js';
import type { FetchedPiece } from './views/evicted.js';
import { type Piece, viewOf } from './views/overlay.js';

const WINDOW_BYTES = 1024 * 1024;
/** Stands for the fetched bytes, which have no node until they are all there. */
const PATCH_NODE = -1;

async function* windowsOf(contents: Contents, node: number): AsyncGenerator<FetchedPiece> {
  for (let start = 0, end = contents.length(node); start < end; start += WINDOW_BYTES) {
    const length = Math.min(WINDOW_BYTES, end - start);
    yield { start, length, bytes: await retryWhenAvailable(() => contents.bytes(node, start, length)) };
  }
}

/**
 * Makes a content local: fetches it through its provider, and stores the bytes. Does nothing to a local content. A
 * caller that is reading the remote anyway can give the content's `pieces`.
 */
export async function materialize(
  contents: Contents,
  node: number,
  slicer: TimeSlicer,
  pieces?: AsyncIterable<FetchedPiece>,
): Promise<void> {
  if (contents.isLocal(node)) return;
  const { store } = contents;
  const [patch, length, layout] = [new Patch(store.segments), contents.length(node), [] as Piece[]];
  let [done, isStored] = [0, false];
  pieces ??= contents.isEvicted(node) ? contents.evicted.pieces(node) : windowsOf(contents, node);
  try {
    for await (const piece of pieces) {
      layout.push({ node: piece.bytes ? PATCH_NODE : EMPTY, offset: patch.length, length: piece.length });
      if (piece.bytes) {
        store.reserve.claim(piece.length);
        patch.append(piece.bytes);
      }
      done += piece.length;
      await slicer.pause();
      // Someone else has fetched it meanwhile, or it has been freed.
      if (contents.isLocal(node)) return;
    }
    if (done < length || contents.isLocal(node)) return;
    store.transact(() => {
      const holes = length - patch.length;
      const literal = holes === 0 ? node : patch.length > 0 ? contents.add(patch.store()) : EMPTY;
      const placed = (piece: Piece): Piece =>
        piece.node === EMPTY ? { ...piece, offset: 0 } : { ...piece, node: literal };
      contents.rewrite(node, holes === 0 ? patch.store() : viewOf(contents, layout.map(placed)));
      contents.annotate(node, { holes });
      if (literal !== EMPTY) new Loose(contents).add(literal, groupOf(node, NO_BYTES));
    });
    isStored = true;
  } finally {
    patch.close(isStored);
  }
}

/** Returns `node` if it is local. If not, throws a `NotReady` whose wait makes it so. */
export function requireLocal(contents: Contents, node: number): number {
  if (contents.isLocal(node)) return node;
  const wait = (): Promise<void> => materialize(contents, node, new TimeSlicer(contents.store));
  throw new NotReady(wait, 'it must be fetched from its remote first');
}
