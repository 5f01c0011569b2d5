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
/** Above this size a faster brotli level is used, since speed matters more than the last tenth of the size. */
const CAREFUL_BYTES = 512 * 1024;

const [compress, decompress, deflate] = [promisify(brotliCompress), promisify(brotliDecompress), promisify(deflateRaw)];

async function mayCompress(bytes: Buffer): Promise<boolean> {
  if (bytes.length <= 2 * SAMPLES * SAMPLE_BYTES) return true;
  const starts = Array.from({ length: SAMPLES }, (_, i) => Math.floor((bytes.length * i) / SAMPLES));
  const sample = Buffer.concat(starts.map((start) => bytes.subarray(start, start + SAMPLE_BYTES)));
  return (await deflate(sample, { level: 1 })).length < sample.length * 0.97;
}

async function packed(bytes: Buffer): Promise<Buffer | undefined> {
  if (!(await mayCompress(bytes))) return undefined;
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: bytes.length <= CAREFUL_BYTES ? 9 : 5,
    [constants.BROTLI_PARAM_SIZE_HINT]: bytes.length,
  };
  const result = await compress(bytes, { params });
  return result.length < bytes.length && (await decompress(result)).equals(bytes) ? result : undefined;
}

export async function wrap(keys: Keys, location: string, bytes: Buffer): Promise<Buffer> {
  if (bytes.length > MOST_BYTES) throw new YoreError('EFBIG', `${location} would be too large to be read back.`);
  const smaller = await packed(bytes);
  return seal(keys.cipher, location, Buffer.concat([Buffer.of(smaller ? BROTLI : PLAIN), smaller ?? bytes]));
}

/** Reverses `wrap`. Throws DAMAGED unless `sealed` is what `wrap` returned for this location. */
export async function unwrap(keys: Keys, location: string, sealed: Buffer): Promise<Buffer> {
  const plain = unseal(keys.cipher, location, sealed);
  if (!plain) throw remoteDamage(`${location} fails authentication`);
  if (plain[0] === PLAIN) return plain.subarray(1);
  return decompress(plain.subarray(1), { maxOutputLength: MOST_BYTES }).catch(() => {
    throw remoteDamage(`${location} does not unpack`);
  });
}
