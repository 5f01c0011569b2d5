import { decodeControl } from '../../delta/control-codec.js';
import { FIRST_SOURCE, HOLE } from '../../delta/control.js';
import { YoreError } from '../../errors.js';
import type { Contents } from '../contents.js';
import { controlOf, type Piece } from '../views/overlay.js';
import { Patch } from '../patch.js';

const STEP_BYTES = 2 * 1024 * 1024;
/** The fixed cost of handling a piece, counted as bytes towards STEP_BYTES. */
const PIECE_BYTES = 4096;

/** Work that is done a bounded step at a time. Closing it early undoes what it has not committed. */
export type Job<T = void> = AsyncGenerator<void, T>;

/** Calls `work` for each stretch of some ranges, and yields whenever a step's worth is done. */
function* inSteps<T extends { length: number }>(
  ranges: Iterable<T>,
  work: (range: T, skip: number, length: number) => void,
): Generator<void> {
  let done = 0;
  for (const range of ranges) {
    for (let skip = 0; skip < range.length; skip += STEP_BYTES) {
      const length = Math.min(STEP_BYTES, range.length - skip);
      work(range, skip, length);
      if ((done += length + PIECE_BYTES) < STEP_BYTES) continue;
      done = 0;
      yield;
    }
  }
}

export interface Regathering {
  readonly node: number;
  readonly pieces: readonly Piece[];
  /** Whether to compare the pieces of other contents too, which is needless if they come from the node's own control. */
  readonly verifyAll: boolean;
  /** Runs in the transaction, with the other contents that will be copied from. False leaves everything as it was. */
  readonly accept: (sources: number[]) => boolean;
}

/**
 * Rewrites a content as a view of `pieces`. The pieces that refer to the content itself are copied into a new content,
 * which is returned (EMPTY if there are none, undefined if `accept` refused). Before the new control is stored, it is
 * decoded and compared with the content, except for its holes.
 */
export function* regather(
  contents: Contents,
  { node, pieces, verifyAll, accept }: Regathering,
): Generator<void, number | undefined> {
  const { store } = contents;
  const patch = new Patch(store.segments);
  let gathered: number | undefined;
  try {
    yield* inSteps(
      pieces.filter((piece) => piece.node === node),
      ({ offset }, skip, length) => {
        store.reserve.claim(length);
        patch.append(contents.bytes(node, offset + skip, length));
      },
    );
    let end = 0;
    const { control, sources, length } = controlOf(
      pieces.map((piece) => (piece.node === node ? { ...piece, offset: (end += piece.length) - piece.length } : piece)),
    );
    if (length !== contents.length(node))
      throw new YoreError('BAD_DELTA', 'the pieces of a content do not add up to it');

    const decoded = decodeControl(control);
    const copies = Array.from(decoded.sources, (source, i) => ({
      from: source === HOLE ? 0 : sources[source - FIRST_SOURCE]!,
      offset: decoded.offsets[i]!,
      start: decoded.starts[i]!,
      length: decoded.starts[i + 1]! - decoded.starts[i]!,
    }));
    yield* inSteps(
      copies.filter(({ from }) => from === node || (verifyAll && from !== 0)),
      ({ from, offset, start }, skip, count) => {
        const bytes = Buffer.allocUnsafe(count);
        if (from === node) patch.read(offset + skip, bytes);
        else contents.read(from, offset + skip, bytes);
        if (!bytes.equals(contents.bytes(node, start + skip, count)))
          throw new YoreError('BAD_DELTA', 'a new control did not rebuild its content, which is kept as it was');
      },
    );

    gathered = store.transact(() => {
      if (!accept(sources.filter((source) => source !== node))) return undefined;
      const own = patch.length > 0 ? contents.add(patch.store()) : 0;
      contents.rewrite(
        node,
        contents.deltas.create(
          length,
          sources.map((source) => (source === node ? own : source)),
          control,
        ),
      );
      return own;
    });
    return gathered;
  } finally {
    patch.close(gathered !== undefined);
  }
}
