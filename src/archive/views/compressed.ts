/**
 * The view module for compressed bytes. The view's `offset` is a block size. Its body is each block in brotli, or as it
 * is where that is no longer, and then for each block the six-byte offset at which it ends.
 */
import { brotliDecompressSync } from 'node:zlib';
import { LRUCache } from 'lru-cache';
import { YoreError } from '../../errors.js';
import type { Data, View } from '../../store/minor.js';
import type { Store, ViewModule } from '../../store/store.js';
import { COMPRESSED_MODULE } from '../well-known-nodes.js';

const CACHE_BYTES = 32 * 1024 * 1024;
const END_BYTES = 6;

/** The table of end offsets that follows blocks of these stored lengths. */
export function blockTable(lengths: readonly number[]): Buffer {
  const table = Buffer.alloc(lengths.length * END_BYTES);
  lengths.reduce((end, length, i) => (table.writeUIntLE(end + length, i * END_BYTES, END_BYTES), end + length), 0);
  return table;
}

export function compressedData(length: number, blockBytes: number, body: Data): Data {
  return { length, view: { module: COMPRESSED_MODULE, sources: [], body, offset: blockBytes } };
}

export class CompressedViews implements ViewModule {
  readonly id = COMPRESSED_MODULE;
  private readonly blocks = new LRUCache<string, Buffer>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (block): number => block.length + 200,
  });

  constructor(private readonly store: Store) {}

  read({ body, offset: blockBytes }: View, length: number, offset: number, out: Buffer): void {
    if (!body || !blockBytes) throw new YoreError('DAMAGED', 'a compressed view has no blocks');
    for (let done = 0; done < out.length;) {
      const index = Math.floor((offset + done) / blockBytes);
      const key = `${body.file ?? 0}/${body.offset ?? 0}/${body.cell ?? 0}/${index}`;
      let block = this.blocks.get(key);
      if (!block) {
        block = this.unpack(
          body,
          index,
          Math.ceil(length / blockBytes),
          Math.min(blockBytes, length - index * blockBytes),
        );
        if (body.file || body.cell) this.blocks.set(key, block);
      }
      done += block.copy(out, done, offset + done - index * blockBytes);
    }
  }

  dropCaches(): void {
    this.blocks.clear();
  }

  private unpack(body: Data, index: number, count: number, length: number): Buffer {
    const table = body.length - count * END_BYTES;
    const endOf = (block: number): number =>
      block < 0
        ? 0
        : block === count - 1
          ? table
          : this.store.bytes(body, table + block * END_BYTES, END_BYTES).readUIntLE(0, END_BYTES);
    const start = endOf(index - 1);
    const stored = this.store.bytes(body, start, endOf(index) - start);
    if (stored.length === length) return stored;
    try {
      const block = brotliDecompressSync(stored, { chunkSize: Math.max(64, length + 1), maxOutputLength: length });
      if (block.length === length) return block;
    } catch {
      // A block that brotli rejects is reported below, like one of the wrong length.
    }
    throw new YoreError('DAMAGED', 'a compressed block cannot be unpacked');
  }
}
