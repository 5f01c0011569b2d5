const MODULUS = 65521;
/** The most bytes that keep both sums below 2^31, and so in integer arithmetic. */
const BLOCK_BYTES = 3800;

export function adler32(bytes: Uint8Array): number {
  let low = 1;
  let high = 0;
  for (let at = 0; at < bytes.length;) {
    for (const end = Math.min(at + BLOCK_BYTES, bytes.length); at < end; at++) {
      low = (low + bytes[at]!) | 0;
      high = (high + low) | 0;
    }
    low %= MODULUS;
    high %= MODULUS;
  }
  return high * 0x1_0000 + low;
}
