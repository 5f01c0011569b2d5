import { YoreError } from '../errors.js';
import { type Codec, messageCodec, NO_BYTES } from './schema.js';

/** Immutable bytes: a view, or else a segment held in `bytes`, a cell or a file. */
export interface Data {
  readonly length: number;
  readonly bytes?: Buffer;
  readonly cell?: number;
  readonly file?: number;
  readonly view?: View;
}

export interface View {
  readonly module: number;
  /** Reference links to the nodes that the view copies from. */
  readonly sources: readonly number[];
  readonly body?: Data;
  readonly offset?: number;
}

/** Kept beside a node's bytes for the layer that counts references to them. See `Tally` in format.proto. */
export interface Tally {
  readonly pins: number;
  readonly uses: number;
  readonly height: number;
  readonly digest: Buffer;
  readonly holes: number;
  readonly edits: number;
  readonly clusterBytes: number;
  readonly clusterDeltaBytes: number;
}

/** A minor node that can be read as bytes. */
export interface Content {
  readonly data: Data;
  readonly tally: Tally;
}

/** A page of a directory, with keys and values held a byte to a character. */
export interface Page {
  readonly keys: readonly string[];
  readonly values: readonly string[];
  readonly children: readonly number[];
  readonly lastPage: number;
  readonly lastNumber: number;
}

interface StoredPage extends Pick<Page, 'children' | 'lastPage' | 'lastNumber'> {
  readonly keys: Buffer;
  readonly keyLengths: readonly number[];
  readonly values: Buffer;
  readonly valueLengths: readonly number[];
}

interface Minor {
  readonly data?: Data;
  readonly link?: number;
  readonly directory?: StoredPage;
  readonly tally?: Tally;
}

export const NO_TALLY: Tally = {
  pins: 0,
  uses: 0,
  height: 0,
  digest: NO_BYTES,
  holes: 0,
  edits: 0,
  clusterBytes: 0,
  clusterDeltaBytes: 0,
};

const minor = messageCodec<Minor>('Minor');

function expected<T>(part: T | undefined, kind: string): T {
  if (!part) throw new YoreError('EINVAL', `this minor node is not a ${kind}`);
  return part;
}

export const CONTENT: Codec<Content> = {
  encode: (content) => minor.encode(content),
  decode(bytes) {
    const { data, tally } = minor.decode(bytes);
    return { data: expected(data, 'segment or view'), tally: Object.assign({ ...NO_TALLY }, tally) };
  },
};

export const LINK: Codec<number> = {
  encode: (link) => minor.encode({ link }),
  decode: (bytes) => expected(minor.decode(bytes).link, 'reference link'),
};

function split(bytes: Buffer, lengths: readonly number[]): string[] {
  const text = bytes.toString('latin1');
  let at = 0;
  return lengths.map((length) => text.slice(at, (at += length)));
}

export const PAGE: Codec<Page> = {
  encode: ({ keys, values, children, lastPage, lastNumber }) =>
    minor.encode({
      directory: {
        keys: Buffer.from(keys.join(''), 'latin1'),
        keyLengths: keys.map((key) => key.length),
        values: Buffer.from(values.join(''), 'latin1'),
        valueLengths: values.map((value) => value.length),
        children,
        lastPage,
        lastNumber,
      },
    }),
  decode(bytes) {
    const page = expected(minor.decode(bytes).directory, 'directory');
    const { children, lastPage, lastNumber } = page;
    const keys = split(page.keys, page.keyLengths);
    return { keys, values: split(page.values, page.valueLengths), children, lastPage, lastNumber };
  },
};

/** For a minor node that is a small segment holding one record. */
export function segmentOf<T>(codec: Codec<T>): Codec<T> {
  return {
    encode(record) {
      const bytes = codec.encode(record);
      return minor.encode({ data: { length: bytes.length, bytes } });
    },
    decode: (bytes) => codec.decode(expected(minor.decode(bytes).data, 'segment').bytes ?? NO_BYTES),
  };
}
