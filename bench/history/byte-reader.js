/** Takes lines and counted bytes from a stream. */
export class ByteReader {
  #chunks;
  #rest = Buffer.alloc(0);

  constructor(stream) {
    this.#chunks = stream[Symbol.asyncIterator]();
  }

  /** The text before the next `end`, one byte to a character, or undefined if the stream is over. */
  async until(end) {
    while (!this.#rest.includes(end)) {
      const { value } = await this.#chunks.next();
      if (!value && this.#rest.length === 0) return undefined;
      if (!value) throw new Error('the history is cut short');
      this.#rest = Buffer.concat([this.#rest, value]);
    }
    return (await this.take(this.#rest.indexOf(end) + 1)).subarray(0, -1).toString('latin1');
  }

  async take(length) {
    const parts = [];
    let missing = length;
    while (this.#rest.length < missing) {
      parts.push(this.#rest);
      missing -= this.#rest.length;
      this.#rest = (await this.#chunks.next()).value;
      if (!this.#rest) throw new Error('the history is cut short');
    }
    parts.push(this.#rest.subarray(0, missing));
    this.#rest = this.#rest.subarray(missing);
    return Buffer.concat(parts);
  }
}
