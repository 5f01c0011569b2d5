import { type Codec, decode } from '../../store/schema.js';
import { RecordWriter } from '../../store/wire.js';
import type { Row } from './index-database.js';

/** A table of strings in a `TemporaryIndex`. */
export interface Rows {
  get(key: string): string | undefined;
  set(key: string, value: string): void;
  /** The rows whose keys begin with `prefix`, sorted by key. The table must not change meanwhile. */
  pages(prefix: string): Generator<Row[]> | AsyncGenerator<Row[]>;
  pause(): Promise<void> | undefined;
}

const writer = new RecordWriter();

/** As a string, a record takes a fraction of the memory that it takes as an object. */
export function toText<T>(codec: Codec<T>, record: T): string {
  codec.write(record, writer.clear());
  return writer.buf.toString('latin1', 0, writer.pos);
}

export function fromText<T>(codec: Codec<T>, text: string): T {
  return decode(codec, Buffer.from(text, 'latin1'));
}

export const NUMBER: Codec<number> = {
  write: (number, out) => void out.uint64(number),
  read: (input) => input.uint64() as unknown as number,
};

/** For a table that is a set of keys. */
export const PRESENT: Codec<true> = { write: () => undefined, read: () => true };

export function listOf<T>(codec: Codec<T>): Codec<readonly T[]> {
  return {
    write(records, out) {
      for (const record of records) {
        out.fork();
        codec.write(record, out);
        out.ldelim();
      }
    },
    read(input) {
      const records: T[] = [];
      while (input.pos < input.len) records.push(decode(codec, input.bytes()));
      return records;
    },
  };
}

/** A sorted map in a `TemporaryIndex`. Keys have one byte in each character. Each read decodes its record anew. */
export class Table<T> {
  constructor(
    private readonly rows: Rows,
    private readonly codec: Codec<T>,
  ) {}

  get(key: string): T | undefined {
    const text = this.rows.get(key);
    return text === undefined ? undefined : fromText(this.codec, text);
  }

  has(key: string): boolean {
    return this.rows.get(key) !== undefined;
  }

  set(key: string, record: T): void {
    this.rows.set(key, toText(this.codec, record));
  }

  /**
   * The records whose keys begin with `prefix`, sorted by key. The table must not change meanwhile, but others may: the
   * scan pauses the index, so the loop need not.
   */
  async *entries(prefix = ''): AsyncGenerator<[key: string, record: T]> {
    for await (const page of this.rows.pages(prefix)) {
      for (const [key, text] of page) yield [key, fromText(this.codec, text)];
      await this.rows.pause();
    }
  }

  async *values(): AsyncGenerator<T> {
    for await (const page of this.rows.pages('')) {
      for (const [, text] of page) yield fromText(this.codec, text);
      await this.rows.pause();
    }
  }
}
