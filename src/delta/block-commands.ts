import type { BlockIndex } from './block-index.js';
import { BlockScan } from './block-scan.js';
import type { Read } from './block-sums.js';
import { type Copy, type CyclePolicy, orderCopies, type Range } from './in-place.js';

/** An estimate of what a copy takes while it waits in a window, with its share of the graph. */
const BYTES_PER_COPY = 128;
export const DEFAULT_WINDOW = 16_384;
export const MAX_WINDOW = 2 ** 20;

export type Command =
  | ({ readonly kind: 'copy' } & Copy)
  /** Bytes of the new file that must be sent. `isLost` if only a cycle keeps them from being copied. */
  | ({ readonly kind: 'add'; readonly isLost: boolean } & Range)
  /** No work for the target, but a chance for the caller to pause and to show how far the scan is. */
  | { readonly kind: 'scanned'; readonly position: number; readonly memoryBytes: number };

export interface InPlace {
  readonly cycles: CyclePolicy;
  /** How many copies are ordered at a time. */
  readonly window: number;
}

/** The commands that make a new file from the old one in `index`: beside it, or with `inPlace` on top of it. */
export function* commandsFor(index: BlockIndex, size: number, read: Read, inPlace?: InPlace): Generator<Command> {
  const scan = new BlockScan(index, size, read);
  const most = inPlace?.window ?? DEFAULT_WINDOW;
  for (let start = 0; !scan.isDone;) {
    scan.step(most);
    const end = scan.position;
    yield { kind: 'scanned', position: end, memoryBytes: index.memoryBytes + scan.count * BYTES_PER_COPY };
    // In place, nothing is written until the window is full, since a copy still to be found may read from there.
    if (inPlace && index.layout.size > 0 && scan.count < most && !scan.isDone) continue;
    const copies = scan.take();
    if (inPlace) {
      const ordering = orderCopies(copies, inPlace.cycles, index.layout.blockBytes);
      for (const copy of ordering.copies) yield { kind: 'copy', ...copy };
      for (const range of ordering.lost) yield { kind: 'add', isLost: true, ...range };
      // The window has overwritten everything before its end.
      scan.floor = end;
    }
    for (const copy of copies) {
      if (copy.to > start) yield { kind: 'add', isLost: false, to: start, length: copy.to - start };
      if (!inPlace) yield { kind: 'copy', ...copy };
      start = copy.to + copy.length;
    }
    if (end > start) yield { kind: 'add', isLost: false, to: start, length: end - start };
    start = end;
  }
}
