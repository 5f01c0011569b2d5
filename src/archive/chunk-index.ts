import { Directory } from '../store/directory.js';
import { messageCodec } from '../store/schema.js';
import type { Store } from '../store/store.js';
import { indexKey } from './digests.js';
import { CHUNKS } from './well-known-nodes.js';

export interface ChunkPlace {
  readonly content: number;
  readonly offset: number;
}

/**
 * Where a chunk of a large content was last seen, by its SHA-256. An entry is only a hint: it keeps nothing alive, and
 * is confirmed by comparing bytes.
 */
export class ChunkIndex {
  private readonly directory: Directory<ChunkPlace>;

  constructor(private readonly store: Store) {
    this.directory = new Directory(store, CHUNKS, messageCodec<ChunkPlace>('ChunkPlace'));
  }

  find(digest: Buffer): ChunkPlace | undefined {
    return this.directory.get(indexKey(digest));
  }

  set(digest: Buffer, place: ChunkPlace): void {
    this.directory.set(indexKey(digest), place);
  }

  /** Drops the entries of contents that have been freed. Yields after each entry. */
  *sweep(): Generator<void> {
    for (const [key, { content }] of this.directory.entries()) {
      if (!this.store.findContent(content)) this.directory.delete(key);
      yield;
    }
  }
}
