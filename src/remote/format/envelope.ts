/** The envelope in which bytes are stored on a remote: compressed if that makes them smaller, and then encrypted. */
import { promisify } from 'node:util';
import { brotliCompress, brotliDecompress, constants, deflateRaw } from 'node:zlib';
import { YoreError } from '../../errors.js';
import { type Keys, seal, unseal } from './keys.js';
import { remoteDamage } from './records.js';

const [PLAIN, BROTLI] = [0, 1];
/** The most bytes that an envelope may hold when unpacked. */
const MOST_BYTES = 256 * 1024 * 1024;
const SAMPLE_BYTES = 8 * 1024;
const SAMPLES = 8;
/** A result comes back from the thread pool in pieces of this size at least, and each piece waits for the event loop. */
const LEAST_PIECE_BYTES = 16 * 1024;
const MOST_PIECE_BYTES = 8 * 1024 * 1024;

const [compress, decompress, deflate] = [promisify(brotliCompress), promisify(brotliDecompress), promisify(deflateRaw)];

async function mayCompress(bytes: Buffer): Promise<boolean> {
  if (bytes.length <= 2 * SAMPLES * SAMPLE_BYTES) return true;
  const starts = Array.from({ length: SAMPLES }, (_, i) => Math.floor((bytes.length * i) / SAMPLES));
  const sample = Buffer.concat(starts.map((start) => bytes.subarray(start, start + SAMPLE_BYTES)));
  return (await deflate(sample, { level: 1, chunkSize: sample.length })).length < sample.length * 0.97;
}

/**
 * Brotli's level. On source code, 4 is a tenth larger than 9 and several times as fast. On text with few repeats it is
 * smaller too, and 30 times as fast.
 */
function qualityFor(length: number): number {
  return length <= 32 * 1024 ? 9 : length <= 256 * 1024 ? 5 : 4;
}

const pieceSize = (length: number): number => Math.min(Math.max(length + 1, LEAST_PIECE_BYTES), MOST_PIECE_BYTES);

async function compressed(bytes: Buffer): Promise<Buffer | undefined> {
  if (!(await mayCompress(bytes))) return undefined;
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: qualityFor(bytes.length),
    [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length,
  };
  const chunkSize = pieceSize(bytes.length);
  const result = await compress(bytes, { params, chunkSize });
  return result.length < bytes.length && (await decompress(result, { chunkSize })).equals(bytes) ? result : undefined;
}

/** What an envelope encrypts. It is computed on other threads, and does not depend on the envelope's location. */
export async function packed(bytes: Buffer, what: string): Promise<Buffer> {
  if (bytes.length > MOST_BYTES) throw new YoreError('EFBIG', `${what} would be too large to be read back.`);
  const smaller = await compressed(bytes);
  return Buffer.concat([Buffer.of(smaller ? BROTLI : PLAIN), smaller ?? bytes]);
}

export async function wrap(keys: Keys, location: string, bytes: Buffer): Promise<Buffer> {
  return seal(keys.cipher, location, await packed(bytes, location));
}

/**
 * Reverses `wrap`. Throws DAMAGED unless `sealed` is what `wrap` returned for this location. `size` is a guess at the
 * length of the result.
 */
export async function unwrap(keys: Keys, location: string, sealed: Buffer, size = 4 * sealed.length): Promise<Buffer> {
  const plain = unseal(keys.cipher, location, sealed);
  if (!plain) throw remoteDamage(`${location} fails authentication`);
  if (plain[0] === PLAIN) return plain.subarray(1);
  return decompress(plain.subarray(1), { maxOutputLength: MOST_BYTES, chunkSize: pieceSize(size) }).catch(() => {
    throw remoteDamage(`${location} does not unpack`);
  });
}
