import { fingerprint, WIDTH } from './fingerprint.js';

const MIN_STRIDE = 8;
/** An entry is a window's number plus one in these low bits, under check bits taken from its fingerprint. */
const WINDOW_BITS = 22;
const WINDOW_MASK = (1 << WINDOW_BITS) - 1;
/** Spreads a fingerprint into the top bits, which choose the bucket. */
const SCRAMBLE = 0x9e37_79b1 | 0;

/**
 * Finds windows of the sources by fingerprint. It treats the sources as laid end to end, and holds a window at every
 * stride, one to a bucket, the earliest winning. The stride widens as needed to keep the table within 32 MiB.
 */
export class SourceIndex {
  /** Where the last successful `find` points: an index into the list of sources, and an offset there. */
  source = 0;
  offset = 0;
  /** The distance between indexed windows. */
  readonly stride: number;

  private readonly bases: number[] = [];
  private readonly shift: number;
  private readonly table: Int32Array;

  constructor(sources: readonly Uint8Array[]) {
    let total = 0;
    for (const source of sources) {
      this.bases.push(total);
      total += source.length;
    }
    this.stride = Math.max(MIN_STRIDE, Math.ceil(total / WINDOW_MASK));
    const windows = Math.ceil(total / this.stride);
    this.shift = Math.clz32(2 * windows + 1);
    this.table = new Int32Array(2 ** (32 - this.shift));
    for (let i = sources.length - 1; i >= 0; i--) this.insert(sources[i]!, this.bases[i]!);
  }

  /** Whether some window probably has this fingerprint. The caller must compare the bytes. */
  find(print: number): boolean {
    const entry = this.table[Math.imul(print, SCRAMBLE) >>> this.shift]!;
    if (entry === 0 || (entry & ~WINDOW_MASK) !== print << WINDOW_BITS) return false;

    const position = ((entry & WINDOW_MASK) - 1) * this.stride;
    let low = 0;
    for (let high = this.bases.length - 1; low < high;) {
      const middle = (low + high + 1) >>> 1;
      if (this.bases[middle]! <= position) low = middle;
      else high = middle - 1;
    }
    this.source = low;
    this.offset = position - this.bases[low]!;
    return true;
  }

  private insert(source: Uint8Array, base: number): void {
    const { table, stride, shift } = this;
    let window = Math.floor((base + source.length - WIDTH) / stride);
    for (let at = window * stride - base; at >= 0; at -= stride, window--) {
      const print = fingerprint(source, at);
      table[Math.imul(print, SCRAMBLE) >>> shift] = (print << WINDOW_BITS) | (window + 1);
    }
  }
}
