/** The step from a content to its text. All that a search knows about encodings and kinds of file is here. */
import { StringDecoder } from 'node:string_decoder';

/** Even, so that no read splits a unit of UTF-16. */
const READ_BYTES = 256 * 1024;
/** As in git, this much of a file decides whether it is binary. */
const SAMPLE_BYTES = 8000;
const UTF8_MARK = Buffer.from('\ufeff');
const LINE_BREAK = Buffer.from('\n');
/** Control characters other than white space and escape, and code points that mean nothing. */
const NOT_TEXT = /[^\P{Cc}\s\x1b]|[\p{Cs}\p{Cn}]/u; // eslint-disable-line no-control-regex

/** The bytes of a content. */
export interface ByteSource {
  readonly length: number;
  /** The caller must not change the result. */
  read(offset: number, length: number): Promise<Buffer>;
  /** The first offset from this one on that is not in a hole, or `length`. */
  skipHole(offset: number): number;
}

type Encoding = 'bytes' | 'utf16le' | 'utf16be';

function littleEndian(bytes: Buffer, encoding: Encoding): Buffer {
  const even = bytes.subarray(0, bytes.length & ~1);
  return encoding === 'utf16be' ? Buffer.from(even).swap16() : even;
}

/** How many ASCII characters the sample has when read this way, or 0 if it does not look like text then. */
function likelihood(sample: Buffer, encoding: Encoding): number {
  const text = new StringDecoder('utf16le').write(littleEndian(sample, encoding));
  const ascii = text.replace(/[^\t-~]/g, '');
  // Text in other scripts still has spaces or line breaks.
  return !NOT_TEXT.test(text) && (2 * ascii.length >= text.length || /\s/.test(ascii)) ? ascii.length : 0;
}

/** Undefined for a binary file. `bytes` stands for UTF-8 and for every other encoding that extends ASCII. */
function encodingOf(sample: Buffer): Encoding | undefined {
  const mark = sample.length < 2 ? 0 : sample.readUInt16BE(0);
  if (mark === 0xfffe || mark === 0xfeff)
    return sample.toString('utf16le').includes('\0') ? undefined : mark === 0xfffe ? 'utf16le' : 'utf16be';
  if (!sample.includes(0)) return 'bytes';
  const [little, big] = [likelihood(sample, 'utf16le'), likelihood(sample, 'utf16be')];
  return little + big === 0 ? undefined : little >= big ? 'utf16le' : 'utf16be';
}

/**
 * A content's text, in parts of bounded size that may end anywhere. UTF-16 becomes UTF-8, other text stays as it is,
 * and a binary file has none. A long hole becomes a line break.
 */
export async function* textIn(source: ByteSource): AsyncGenerator<Buffer> {
  let encoding: Encoding | undefined;
  let decoder: StringDecoder | undefined;
  for (let offset = 0; offset < source.length;) {
    const bytes = await source.read(offset, Math.min(READ_BYTES, source.length - offset));
    encoding ??= encodingOf(bytes.subarray(0, SAMPLE_BYTES));
    if (!encoding) return;
    if (encoding !== 'bytes') decoder ??= new StringDecoder('utf16le');
    const text = decoder ? Buffer.from(decoder.write(littleEndian(bytes, encoding))) : bytes;
    const hasMark = offset === 0 && text[0] === UTF8_MARK[0] && UTF8_MARK.equals(text.subarray(0, UTF8_MARK.length));
    yield hasMark ? text.subarray(UTF8_MARK.length) : text;
    offset += bytes.length;
    const next = offset < source.length ? source.skipHole(offset) : offset;
    if (next - offset < READ_BYTES) continue;
    yield LINE_BREAK;
    offset = decoder ? next - (next % 2) : next;
  }
}
