/** Splits a VCDIFF stream into windows, and checks all that can be checked without running their instructions. */
import { YoreError } from '../../errors.js';
import { type Lengths, parseAppHeader, STREAMED, unpackerOf } from './app-header.js';
import { ByteReader, damaged, MAX_INTEGER_BYTES, truncated } from './byte-reader.js';
import { ChunkQueue, type Chunks } from './chunk-queue.js';
import {
  CHECKSUM_BYTES,
  MAGIC,
  VCD_ADLER32,
  VCD_APPHEADER,
  VCD_CODETABLE,
  VCD_DECOMPRESS,
  VCD_SOURCE,
  VCD_TARGET,
  VERSION,
} from './format.js';

/** The most that xdelta3 can write, from its release 3.1. */
const MAX_WINDOW_BYTES = 64 * 2 ** 20;
const MAX_APP_HEADER_BYTES = 2 ** 20;
/** The most that one target byte can need: an opcode, a size and an address. */
const MAX_EXPANSION = 2 + MAX_INTEGER_BYTES;
const MAX_SECTIONS_BYTES = 2 * MAX_WINDOW_BYTES;
/** Covers the fixed fields of the header, or of a window: seven integers, two indicators and a checksum. */
const MAX_FIELDS_BYTES = 7 * MAX_INTEGER_BYTES + 2 + CHECKSUM_BYTES;

const SECONDARY_COMPRESSORS = new Map([
  [1, 'djw'],
  [2, 'lzma'],
  [16, 'fgk'],
]);

export interface Window {
  /** The window's range of the target. */
  readonly start: number;
  readonly length: number;
  /** The range that the window may copy from, apart from itself: a range of the source, or of the earlier target. */
  readonly segment: { readonly inTarget: boolean; readonly offset: number; readonly length: number };
  readonly checksum: number | undefined;
  readonly data: Uint8Array;
  readonly instructions: Uint8Array;
  readonly addresses: Uint8Array;
}

export function wrongSource(evidence: string): YoreError {
  return new YoreError('BAD_DELTA', `wrong source: ${evidence}; give the file that the delta was made from`);
}

/** Holds one window at a time. Throws BAD_DELTA. */
export async function* parseWindows(
  delta: Chunks,
  sourceLength: number,
  onDigest?: (sha256: string) => void,
): AsyncIterable<Window> {
  const input = new ChunkQueue(delta);
  try {
    const { source, target, sha256 } = (await parseHeader(input)) ?? {};
    if (sha256) onDigest?.(sha256);
    if (source !== undefined && source !== sourceLength) {
      throw wrongSource(`it has ${sourceLength} bytes, and the delta expects ${source}`);
    }
    let end = 0;
    let complete = false;
    while ((await input.peek(1)).length > 0) {
      if (complete && target !== undefined) throw damaged('more follows its last window');
      const window = await parseWindow(input, end);
      end += window.length;
      if (typeof target === 'number' && end > target) throw damaged(`it makes more than the ${target} bytes it claims`);
      complete = target === undefined || (target === STREAMED ? window.length === 0 : end === target);
      yield window;
    }
    if (!complete) throw truncated();
  } finally {
    await input.close();
  }
}

async function parseHeader(input: ChunkQueue): Promise<Lengths | undefined> {
  const fields = new ByteReader(await input.peek(MAX_FIELDS_BYTES), truncated);
  if (MAGIC.some((byte) => fields.byte() !== byte))
    throw new YoreError('BAD_DELTA', 'the delta is not in VCDIFF format');
  const version = fields.byte();
  if (version !== VERSION) throw unsupported(`version ${version} of VCDIFF`, '-S none');
  const indicator = fields.byte();
  if (indicator & ~(VCD_DECOMPRESS | VCD_CODETABLE | VCD_APPHEADER)) throw damaged('its header has unknown flags');
  if (indicator & VCD_DECOMPRESS) {
    const id = fields.byte();
    throw unsupported(`secondary compression (${SECONDARY_COMPRESSORS.get(id) ?? `number ${id}`})`, '-S none');
  }
  if (indicator & VCD_CODETABLE) throw unsupported('a custom code table', '-S none');
  const length = indicator & VCD_APPHEADER ? fields.integer() : 0;
  if (length > MAX_APP_HEADER_BYTES) throw damaged(`it claims an absurd size, a header of ${length} bytes`);

  const text = Buffer.from(await takeBody(input, fields, length)).toString('latin1');
  const unpacker = unpackerOf(text);
  if (unpacker !== undefined) throw unsupported(`external compression (${unpacker})`, '-D -S none');
  const lengths = parseAppHeader(text);
  if (typeof lengths?.target === 'number' && !Number.isSafeInteger(lengths.target)) {
    throw damaged('it claims an absurd size, beyond 2^53');
  }
  return lengths;
}

async function parseWindow(input: ChunkQueue, start: number): Promise<Window> {
  const fields = new ByteReader(await input.peek(MAX_FIELDS_BYTES), truncated);
  const indicator = fields.byte();
  const origin = indicator & ~VCD_ADLER32;
  if (origin !== 0 && origin !== VCD_SOURCE && origin !== VCD_TARGET) throw damaged('a window has unknown flags');
  const segment = {
    inTarget: origin === VCD_TARGET,
    length: origin === 0 ? 0 : fields.integer(),
    offset: origin === 0 ? 0 : fields.integer(),
  };
  // A segment of the source may overhang it, as xdelta3's do when it reads from a pipe. Each copy is checked instead.
  const segmentLimit = segment.inTarget ? start : Number.MAX_SAFE_INTEGER;
  if (segment.offset + segment.length > segmentLimit) throw damaged('a window copies from beyond the end of its file');

  const encodingLength = fields.integer();
  const encodingStart = fields.position;
  const length = fields.integer();
  if (length > MAX_WINDOW_BYTES) {
    throw damaged(`it claims an absurd size, a window of ${length} bytes where ${MAX_WINDOW_BYTES} is the limit`);
  }
  if (fields.byte() !== 0) throw damaged('a window is compressed, and the header names no compressor');
  const [data, instructions, addresses] = [fields.integer(), fields.integer(), fields.integer()];
  const checksum = indicator & VCD_ADLER32 ? Buffer.from(fields.bytes(CHECKSUM_BYTES)).readUInt32BE() : undefined;
  const total = data + instructions + addresses;
  if (total > Math.min(MAX_SECTIONS_BYTES, MAX_EXPANSION * (length + 1))) {
    throw damaged(`it claims an absurd size, ${total} bytes to describe ${length}`);
  }
  if (encodingLength !== fields.position - encodingStart + total) throw damaged('the lengths in a window disagree');

  const body = new ByteReader(await takeBody(input, fields, total), truncated);
  return {
    start,
    length,
    segment,
    checksum,
    data: body.bytes(data),
    instructions: body.bytes(instructions),
    addresses: body.bytes(addresses),
  };
}

/** Passes over the fields that have been read, and takes the bytes after them. */
async function takeBody(input: ChunkQueue, fields: ByteReader, length: number): Promise<Uint8Array> {
  await input.take(fields.position);
  const body = await input.take(length);
  if (body.length < length) throw truncated();
  return body;
}

function unsupported(feature: string, flags: string): YoreError {
  return new YoreError(
    'BAD_DELTA',
    `the delta uses ${feature}, which yore lacks; make it with 'xdelta3 ${flags}' or 'yore delta create'`,
  );
}
