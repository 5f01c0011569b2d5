/** The numbers of VCDIFF (RFC 3284), and of xdelta3's additions to it. */

/** "VCD" with the high bits set. A version byte follows. */
export const MAGIC = [0xd6, 0xc3, 0xc4] as const;
export const VERSION = 0;

// The header's indicator.
export const VCD_DECOMPRESS = 1;
export const VCD_CODETABLE = 2;
/** An extension of xdelta3: a length and that many bytes end the header. */
export const VCD_APPHEADER = 4;

// A window's indicator.
export const VCD_SOURCE = 1;
export const VCD_TARGET = 2;
/** An extension of xdelta3: the Adler-32 of the window's target, big-endian, follows the lengths of the sections. */
export const VCD_ADLER32 = 4;

export const CHECKSUM_BYTES = 4;

/** Returns exactly `length` bytes. They need stay valid only until the next call. */
export type ReadRange = (offset: number, length: number) => Uint8Array;

export interface Source {
  readonly length: number;
  readonly read: ReadRange;
}
