export type Chunks = Iterable<Uint8Array> | AsyncIterable<Uint8Array>;

/** Regroups a stream into pieces of any length. It allocates for the bytes that arrive, never for those asked for. */
export class ChunkQueue {
  /** How many bytes have been taken. */
  position = 0;
  private readonly iterator: Iterator<Uint8Array, unknown> | AsyncIterator<Uint8Array, unknown>;
  private held: Uint8Array = new Uint8Array();

  /** The stream must not reuse its chunks. */
  constructor(chunks: Chunks) {
    this.iterator = Symbol.asyncIterator in chunks ? chunks[Symbol.asyncIterator]() : chunks[Symbol.iterator]();
  }

  /** The next `length` bytes, or fewer at the end of the stream. */
  async peek(length: number): Promise<Uint8Array> {
    const parts = [this.held];
    for (let total = this.held.length; total < length;) {
      const next = await this.iterator.next();
      if (next.done) break;
      parts.push(next.value);
      total += next.value.length;
    }
    if (parts.length > 1) this.held = Buffer.concat(parts);
    return this.held.subarray(0, length);
  }

  async take(length: number): Promise<Uint8Array> {
    const bytes = await this.peek(length);
    this.held = this.held.subarray(bytes.length);
    this.position += bytes.length;
    return bytes;
  }

  async close(): Promise<void> {
    await this.iterator.return?.();
  }
}
