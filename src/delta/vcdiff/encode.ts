import { YoreError } from '../../errors.js';
import { type Control, FIRST_SOURCE, forEachCopy, HOLE, PATCH } from '../control.js';
import { adler32 } from './adler32.js';
import { formatAppHeader, type Lengths } from './app-header.js';
import { ByteWriter } from './byte-writer.js';
import { MAGIC, type ReadRange, VCD_APPHEADER, VERSION } from './format.js';
import { WindowWriter } from './window-writer.js';

/** xdelta3's default, and half the most that its release 3.0 accepts. */
export const WINDOW_BYTES = 8 * 2 ** 20;
/** xdelta3 3.0 holds addresses, which span the segment and the window, in 32 bits. Other decoders hold them in 31. */
const MAX_SEGMENT_BYTES = 2 ** 31 - 1 - WINDOW_BYTES;
/** Keeps the encoding of a window of tiny copies no larger than the window may be. */
const MAX_WINDOW_COPIES = 2 ** 19;

export interface Encoding {
  /** Copies from FIRST_SOURCE are from the source file. The offset of a copy from PATCH is ignored. */
  readonly control: Control;
  /** Gives the bytes of each copy from PATCH, by its place in the target. Offsets only rise. */
  readonly readTarget: ReadRange;
  /** Lets a decoder refuse a source of another length before it writes anything. */
  readonly sourceLength?: number;
  /** The start of the target's SHA-256, in hexadecimal, which lets our decoder tell a wrong source without checksums. */
  readonly sha256?: string;
  /** Gives each window an Adler-32, for which the whole target is read, a window at a time. */
  readonly checksums?: boolean;
}

/** A range of the target, and the segment of the source that spans its copies. */
interface Window {
  readonly start: number;
  readonly end: number;
  readonly segmentOffset: number;
  readonly segmentLength: number;
}

/** Yields a control as a VCDIFF delta: the header, then each window. */
export function* encodeVcdiff(encoding: Encoding): Iterable<Uint8Array> {
  yield encodeHeader({ source: encoding.sourceLength, target: encoding.control.length, sha256: encoding.sha256 });
  yield* encodeWindows(encoding);
}

export function encodeHeader(lengths: Lengths): Uint8Array {
  const appHeader = formatAppHeader(lengths);
  const header = new ByteWriter();
  header.bytes([...MAGIC, VERSION, VCD_APPHEADER]);
  header.integer(appHeader.length);
  header.bytes(appHeader);
  return header.written();
}

/** Yields the windows for one stretch of a target. An empty one gets an empty window, as xdelta3 needs at least one. */
export function* encodeWindows(encoding: Encoding): Iterable<Uint8Array> {
  for (const window of planWindows(encoding.control)) yield encodeWindow(encoding, window);
}

function* planWindows({ count, length, sources, offsets, starts }: Control): Iterable<Window> {
  let copy = 0;
  let end = 0;
  do {
    const start = end;
    const limit = Math.min(start + WINDOW_BYTES, length);
    const lastCopy = Math.min(copy + MAX_WINDOW_COPIES, count);
    let [low, high] = [Infinity, 0];
    while (end < limit && copy < lastCopy) {
      const stop = Math.min(starts[copy + 1]!, limit);
      if (sources[copy] === FIRST_SOURCE) {
        const from = offsets[copy]! + (end - starts[copy]!);
        const to = from + (stop - end);
        if (Math.max(high, to) - Math.min(low, from) > MAX_SEGMENT_BYTES) break;
        [low, high] = [Math.min(low, from), Math.max(high, to)];
      }
      end = stop;
      if (end === starts[copy + 1]) copy++;
    }
    const segmentOffset = Math.min(low, high);
    yield { start, end, segmentOffset, segmentLength: high - segmentOffset };
  } while (end < length);
}

function encodeWindow({ control, readTarget, checksums }: Encoding, window: Window): Uint8Array {
  const { start, end } = window;
  const read: ReadRange = (offset, length) => {
    const bytes = length === 0 ? new Uint8Array() : readTarget(offset, length);
    if (bytes.length === length) return bytes;
    throw new YoreError('EIO', `reading ${length} bytes at ${offset} of the target gave ${bytes.length}`);
  };
  const whole = checksums ? read(start, end - start) : undefined;
  const writer = new WindowWriter(window.segmentOffset, window.segmentLength);
  forEachCopy(control, start, end - start, (source, offset, length, at) => {
    if (source === FIRST_SOURCE) writer.copy(offset, length);
    else if (source === HOLE) writer.run(0, length);
    else if (source === PATCH) writer.literal(whole?.subarray(at - start, at - start + length) ?? read(at, length));
    else throw new YoreError('BAD_DELTA', `VCDIFF has one source, and the control copies from another, ${source}`);
  });
  return writer.finish(whole && adler32(whole));
}
