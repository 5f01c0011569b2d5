/** The entry point of the matcher's thread. It answers each batch with the matching lines of each of its passages. */
import { parentPort, workerData } from 'node:worker_threads';
import { LineFinder } from './lines.js';
import type { Passage } from './passages.js';
import type { Patterns } from './types.js';

export interface Setup {
  readonly patterns: Patterns;
  readonly onlyFirst: boolean;
  /** Shared with the other thread. Its one number is the index of the passage that is being matched. */
  readonly position: Int32Array;
}

/** The bytes of the passages lie end to end. */
export interface Batch {
  readonly buffer: SharedArrayBuffer;
  readonly passages: readonly (Omit<Passage, 'bytes'> & { readonly length: number })[];
}

const { patterns, onlyFirst, position } = workerData as Setup;
const finder = new LineFinder(patterns, onlyFirst);

parentPort!.on('message', ({ buffer, passages }: Batch) => {
  let offset = 0;
  const lines = passages.map(({ length, startsMidLine, endsMidLine }, index) => {
    Atomics.store(position, 0, index);
    const bytes = Buffer.from(buffer, offset, length);
    offset += length;
    return finder.linesIn({ bytes, startsMidLine, endsMidLine });
  });
  parentPort!.postMessage(lines);
});
