/**
 * Finds where content lies in a source too large to hold. A landmark is a place chosen by the bytes there, so it is
 * chosen again wherever they move. Unlike a whole chunk, it survives edits that come every few hundred bytes.
 */
import { fingerprint, roll, WIDTH } from '../fingerprint.js';

/** The bytes that identify a landmark. */
const CONTEXT_BYTES = 4 * WIDTH;
const MIN_SPACING_BITS = 9;
const MAX_SPACING_BITS = 30;
/** A table of 2^21 slots takes 26 MiB, and is kept about half full by spacing the landmarks. */
const MAX_SLOT_BITS = 21;
const PROBES = 8;
const SCRAMBLE = 0x9e37_79b1 | 0;

export interface Sighting {
  /** The landmark's offset in the bytes searched. */
  readonly at: number;
  /** The first offset in the source that probably holds the same bytes. */
  readonly offset: number;
  readonly unique: boolean;
}

export class Landmarks {
  private readonly spacingBits: number;
  private readonly slotBits: number;
  private readonly keys: Int32Array;
  private readonly offsets: Float64Array;
  /** How often each key was seen, counting to 2. */
  private readonly counts: Uint8Array;

  constructor(sourceLength: number) {
    const bits = Math.ceil(Math.log2(sourceLength + 1)) + 1;
    this.spacingBits = Math.min(Math.max(bits - MAX_SLOT_BITS, MIN_SPACING_BITS), MAX_SPACING_BITS);
    this.slotBits = Math.min(Math.max(bits - this.spacingBits, 1), MAX_SLOT_BITS);
    this.keys = new Int32Array(2 ** this.slotBits);
    this.offsets = new Float64Array(this.keys.length);
    this.counts = new Uint8Array(this.keys.length);
  }

  /** Notes the landmarks in the part of the source that starts at `offset`. */
  add(bytes: Uint8Array, offset: number): void {
    this.scan(bytes, (at, key, slot) => {
      if (this.counts[slot] === 0) [this.keys[slot], this.offsets[slot]] = [key, offset + at];
      this.counts[slot] = this.counts[slot] === 0 ? 1 : 2;
    });
  }

  /** The known landmarks in `bytes`, in order. */
  find(bytes: Uint8Array): Sighting[] {
    const sightings: Sighting[] = [];
    this.scan(bytes, (at, _key, slot) => {
      if (this.counts[slot] !== 0) sightings.push({ at, offset: this.offsets[slot]!, unique: this.counts[slot] === 1 });
    });
    return sightings;
  }

  /** Visits each landmark with the slot that holds its key or is free for it. One that has neither is passed over. */
  private scan(bytes: Uint8Array, visit: (at: number, key: number, slot: number) => void): void {
    const shift = 32 - this.spacingBits;
    const last = bytes.length - CONTEXT_BYTES;
    let previous = -CONTEXT_BYTES;
    for (let at = 0, print = 0; at <= last; at++) {
      print = at === 0 ? fingerprint(bytes, at) : roll(print, bytes, at);
      // Zeros have the fingerprint 0, and so are never chosen.
      if (Math.imul(print, SCRAMBLE) >>> shift !== 1 || at - previous < CONTEXT_BYTES) continue;
      previous = at;
      let key = print;
      for (let i = WIDTH; i < CONTEXT_BYTES; i += WIDTH) key = Math.imul(key ^ fingerprint(bytes, at + i), SCRAMBLE);
      const slot = this.slotOf(key);
      if (slot !== undefined) visit(at, key, slot);
    }
  }

  private slotOf(key: number): number | undefined {
    const home = key >>> (32 - this.slotBits);
    for (let i = 0; i < PROBES; i++) {
      const slot = (home + i) % this.keys.length;
      if (this.counts[slot] === 0 || this.keys[slot] === key) return slot;
    }
    return undefined;
  }
}
