/** CRC-32 and CRC-32C with the processor's own instructions. Node's zlib has a third of their speed. */
import { createRequire } from 'node:module';

/** `sum` is a seed, or the result for the bytes before these. */
type Crc = (bytes: Uint8Array, sum?: number) => number;

export const { crc32, crc32c } = createRequire(import.meta.url)('@node-rs/crc32') as { crc32: Crc; crc32c: Crc };
