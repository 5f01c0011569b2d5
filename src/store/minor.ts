import { YoreError } from '../errors.js';
import { type Codec, decode, messageCodec, NO_BYTES } from './schema.js';

/** Immutable bytes: a view, or else a segment held in `bytes`, a cell or a file. */
export interface Data {
  readonly length: number;
  readonly bytes?: Buffer;
  readonly cell?: number;
  readonly file?: number;
  /** Where the segment begins in a shared file. */
  readonly offset?: number;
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
  readonly joinedTo: number;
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

/** A page as format.proto has it. `keys` and `values` are strings when written, and buffers when read. */
interface StoredPage extends Pick<Page, 'children' | 'lastPage' | 'lastNumber'> {
  readonly keys: Buffer | string;
  readonly keyLengths: readonly number[];
  readonly values: Buffer | string;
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
  joinedTo: 0,
};

const minor = messageCodec<Minor>('Minor');

function expected<T>(part: T | undefined, kind: string): T {
  if (!part) throw new YoreError('EINVAL', `this minor node is not a ${kind}`);
  return part;
}

export function changedTally(old: Tally, changes: Partial<Tally> = old): Tally {
  return {
    pins: changes.pins ?? old.pins,
    uses: changes.uses ?? old.uses,
    height: changes.height ?? old.height,
    digest: changes.digest ?? old.digest,
    holes: changes.holes ?? old.holes,
    edits: changes.edits ?? old.edits,
    clusterBytes: changes.clusterBytes ?? old.clusterBytes,
    clusterDeltaBytes: changes.clusterDeltaBytes ?? old.clusterDeltaBytes,
    joinedTo: changes.joinedTo ?? old.joinedTo,
  };
}

/** The segment that is `data`, or that lies at the bottom of its views. A view with no body is its own bottom. */
export function bottomOf(data: Data): Data {
  return data.view?.body ? bottomOf(data.view.body) : data;
}

/** `data` with another segment of the same bytes at its bottom. */
export function withBottom(data: Data, bottom: Data): Data {
  const { view } = data;
  if (!view?.body) return bottom;
  return {
    length: data.length,
    view: { module: view.module, sources: view.sources, offset: view.offset, body: withBottom(view.body, bottom) },
  };
}

export const CONTENT: Codec<Content> = {
  write: (content, out) => minor.write(content, out),
  read(input) {
    const { data, tally } = minor.read(input);
    return { data: expected(data, 'segment or view'), tally: changedTally(tally ?? NO_TALLY) };
  },
};

export const LINK: Codec<number> = {
  write: (link, out) => minor.write({ link }, out),
  read: (input) => expected(minor.read(input).link, 'reference link'),
};

function split(bytes: Buffer | string, lengths: readonly number[]): string[] {
  const text = bytes.toString('latin1');
  let at = 0;
  return lengths.map((length) => text.slice(at, (at += length)));
}

const lengthOf = (text: string): number => text.length;

export const PAGE: Codec<Page> = {
  write({ keys, values, children, lastPage, lastNumber }, out) {
    const [keyLengths, valueLengths] = [keys.map(lengthOf), values.map(lengthOf)];
    minor.write(
      {
        directory: {
          keys: keys.join(''),
          keyLengths,
          values: values.join(''),
          valueLengths,
          children,
          lastPage,
          lastNumber,
        },
      },
      out,
    );
  },
  read(input) {
    const page = expected(minor.read(input).directory, 'directory');
    const { children, lastPage, lastNumber } = page;
    const keys = split(page.keys, page.keyLengths);
    return { keys, values: split(page.values, page.valueLengths), children, lastPage, lastNumber };
  },
};

/** The tags of `Minor.data`, `Data.bytes` and `Data.length`. */
const [DATA_TAG, BYTES_TAG, LENGTH_TAG] = [(1 << 3) | 2, (2 << 3) | 2, 1 << 3];

/** For a minor node that is a small segment holding one record. The record is written in place, and its length after. */
export function segmentOf<T>(codec: Codec<T>): Codec<T> {
  return {
    write(record, out) {
      out.uint32(DATA_TAG).fork().uint32(BYTES_TAG).fork();
      const start = out.pos;
      codec.write(record, out);
      const length = out.pos - start;
      out.ldelim().uint32(LENGTH_TAG).uint32(length).ldelim();
    },
    read: (input) => decode(codec, expected(minor.read(input).data, 'segment').bytes ?? NO_BYTES),
  };
}
