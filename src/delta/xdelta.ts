import { commonAfter, commonBefore, wordsOf } from './common-run.js';
import { type Control, ControlBuilder, FIRST_SOURCE, PATCH } from './control.js';

const WIDTH = 16;
const BASE = 0x01000193;
const LEAVING = Array.from({ length: WIDTH }).reduce<number>((power) => Math.imul(power, BASE), 1);

function fingerprint(bytes: Uint8Array, at: number): number {
  let print = 0;
  for (let i = 0; i < WIDTH; i++) print = (Math.imul(print, BASE) + bytes[at + i]!) | 0;
  return print;
}

/** Describes `target` as copies from `sources` and from a patch of the bytes that none of them supplies. */
export function computeDelta(target: Uint8Array, sources: readonly Uint8Array[]): { control: Control; patch: Buffer } {
  const shift = Math.clz32(sources.reduce((sum, source) => sum + source.length, 64) >> 3);
  const owners = new Uint32Array(2 ** (32 - shift));
  const offsets = new Uint32Array(owners.length);
  sources.forEach((source, index) => {
    for (let at = source.length - WIDTH; at >= 0; at -= WIDTH) {
      const bucket = Math.imul(fingerprint(source, at), 0x9e3779b1) >>> shift;
      owners[bucket] = FIRST_SOURCE + index;
      offsets[bucket] = at;
    }
  });
  const words = wordsOf(target);
  const sourceWords = sources.map(wordsOf);
  const builder = new ControlBuilder();
  const pieces: Uint8Array[] = [];
  let patchLength = 0;
  const insertUpTo = (end: number): void => {
    const piece = target.subarray(builder.length, end);
    pieces.push(piece);
    builder.add(PATCH, patchLength, piece.length);
    patchLength += piece.length;
  };
  for (let at = 0, print = 0; at + WIDTH <= target.length;) {
    print =
      at === builder.length
        ? fingerprint(target, at)
        : (Math.imul(print, BASE) + target[at + WIDTH - 1]! - Math.imul(target[at - 1]!, LEAVING)) | 0;
    const bucket = Math.imul(print, 0x9e3779b1) >>> shift;
    const source = owners[bucket] === 0 ? undefined : sourceWords[owners[bucket]! - FIRST_SOURCE];
    const after = source ? commonAfter(words, at, source, offsets[bucket]!) : 0;
    if (source && after >= WIDTH) {
      const before = commonBefore(words, at, source, offsets[bucket]!, at - builder.length);
      insertUpTo(at - before);
      builder.add(owners[bucket]!, offsets[bucket]! - before, before + after);
      at += after;
    } else at++;
  }
  insertUpTo(target.length);
  return { control: builder.finish(), patch: Buffer.concat(pieces) };
}
