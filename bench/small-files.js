/** A synthetic tree of small text files, with sizes that are spread as those of source files are. */
import { noise } from './history/synthetic.js';

const POOL_BYTES = 16 * 2 ** 20;
const WORDS = 4096;
/** Of the logarithm of a file's size. The mean size is then 2.5 times the median. */
const DEVIATION = 1.35;
const MOST_BYTES = 2 ** 20;

/** Made-up words, of which some are far more common than others, so that it compresses about as prose does. */
function textPool() {
  const letters = noise(1, WORDS * 10);
  const words = Array.from({ length: WORDS }, (_, i) => {
    const word = letters.subarray(10 * i, 10 * i + 3 + (i % 7)).map((byte) => 97 + (byte % 26));
    return Buffer.concat([word, Buffer.from(i % 10 === 9 ? '\n' : ' ')]);
  });
  const [pool, draws] = [Buffer.alloc(POOL_BYTES), noise(2, POOL_BYTES / 2)];
  for (let at = 0, i = 0; at < POOL_BYTES; i += 2)
    at += words[Math.floor(WORDS ** (draws.readUInt16LE(i) / 2 ** 16)) - 1].copy(pool, at);
  return pool;
}

/** Returns a function that gives the bytes of file number `n`. No two files are equal, and sizes are log-normal. */
export function smallFiles(count, medianBytes) {
  const [pool, draws] = [textPool(), noise(3, 12 * count)];
  return (n) => {
    const [a, b, c] = [0, 4, 8].map((at) => (draws.readUInt32LE(12 * n + at) + 0.5) / 2 ** 32);
    const normal = Math.sqrt(-2 * Math.log(a)) * Math.cos(2 * Math.PI * b);
    const length = Math.min(MOST_BYTES, Math.round(medianBytes * Math.exp(DEVIATION * normal)));
    const start = Math.floor(c * (POOL_BYTES - length));
    return Buffer.concat([Buffer.from(`${n}\n`), pool.subarray(start, start + length)]);
  };
}
