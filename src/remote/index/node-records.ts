import { keyNumber, numberKey } from '../../store/keys.js';
import type { Codec } from '../../store/schema.js';
import { fromText, type Rows, toText } from './table.js';
import type { TemporaryIndex } from './temporary-index.js';

/** A row that has grown to this length is set aside, so that adding to a large node stays cheap. */
const ROW_LENGTH = 4096;

/** The entries of an image that a read takes its records from: those after `after`, up to and including `upTo`. */
export interface Span {
  readonly after: number;
  readonly upTo: number;
}

const sized = (text: string): string => numberKey(text.length) + text;

/**
 * One kind of an image's records, by the node that they belong to, such as versions by archive. All of a node's records
 * can be read with no scan, which LevelDB could not do synchronously.
 *
 * A row is a count of the node's earlier rows, and then records in the order in which they were added. Each is the
 * number of its entry, its key and its bytes. A later record replaces an earlier one with the same key.
 */
export class NodeRecords<T> {
  private readonly lastRows: Rows;
  private readonly earlierRows: Rows;

  constructor(
    index: TemporaryIndex,
    private readonly codec: Codec<T>,
  ) {
    [this.lastRows, this.earlierRows] = [index.rows(), index.rows()];
  }

  add(node: number, key: string, record: T, entry: number): void {
    const nodeKey = numberKey(node);
    let row = this.lastRows.get(nodeKey) ?? numberKey(0);
    if (row.length >= ROW_LENGTH) {
      const earlier = keyNumber(row);
      this.earlierRows.set(nodeKey + numberKey(earlier), row);
      row = numberKey(earlier + 1);
    }
    // Joining makes one string, where `+` would make a tree of its parts that takes several times the memory.
    this.lastRows.set(nodeKey, row + [numberKey(entry), sized(key), sized(toText(this.codec, record))].join(''));
  }

  /** A node's records whose keys begin with `prefix`, sorted by key. */
  of(node: number, span: Span, prefix = ''): Iterable<T> {
    const row = this.lastRows.get(numberKey(node));
    return row === undefined ? [] : this.read(numberKey(node), row, span, prefix);
  }

  /** The records of each node in turn. */
  async *nodes(span: Span): AsyncGenerator<Iterable<T>> {
    for await (const page of this.lastRows.pages('')) {
      for (const [nodeKey, row] of page) yield this.read(nodeKey, row, span, '');
      await this.lastRows.pause();
    }
  }

  private *read(nodeKey: string, lastRow: string, { after, upTo }: Span, prefix: string): Generator<T> {
    const texts = new Map<string, string>();
    for (let i = 0, earlier = keyNumber(lastRow); i <= earlier; i++) {
      const row = i === earlier ? lastRow : this.earlierRows.get(nodeKey + numberKey(i))!;
      let at = 0;
      const nextNumber = (): number => {
        const number = keyNumber(row, at);
        at += 1 + row.charCodeAt(at);
        return number;
      };
      const nextText = (): string => {
        const length = nextNumber();
        return row.slice(at, (at += length));
      };
      for (nextNumber(); at < row.length;) {
        const [entry, key, text] = [nextNumber(), nextText(), nextText()];
        if (entry > after && entry <= upTo && key.startsWith(prefix)) texts.set(key, text);
      }
    }
    for (const key of [...texts.keys()].sort()) yield fromText(this.codec, texts.get(key)!);
  }
}
