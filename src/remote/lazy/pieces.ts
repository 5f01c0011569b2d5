import type { FetchedPiece } from '../../archive/views/evicted.js';
import type { BlobReader } from '../format/blobs.js';

/** A chunk of a content, or a hole if its id is empty. */
export interface Chunk {
  readonly id: Buffer;
  readonly start: number;
  readonly length: number;
}

export function chunksIn(reader: BlobReader, id: Buffer): Chunk[] {
  let end = 0;
  return Array.from(reader.leaves(id), ({ id, size }) => ({ id, start: (end += size) - size, length: size }));
}

export function holesAmong(chunks: readonly Chunk[]): number {
  return chunks.reduce((sum, { id, length }) => sum + (id.length === 0 ? length : 0), 0);
}

/** The index of the chunk that holds the byte at `offset`. */
export function chunkAt(chunks: readonly Chunk[], offset: number): number {
  let [low, high] = [0, chunks.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if (chunks[middle]!.start <= offset) low = middle;
    else high = middle - 1;
  }
  return low;
}

/** All of a blob, for `materialize`. */
export async function* piecesOf(reader: BlobReader, blob: Buffer): AsyncGenerator<FetchedPiece> {
  for (const { id, start, length } of chunksIn(reader, blob))
    yield { start, length, bytes: id.length > 0 ? await reader.bytes(id) : undefined };
}
