// Usage: mutate.js SEED ROUNDS SOURCE DELTA... Decodes damaged copies of the deltas, and dies of any error but BAD_DELTA.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { decodeVcdiff } from '../../../dist/delta/vcdiff/decode.js';

const [seed, rounds, ...paths] = process.argv.slice(2);
const [sourceBytes, ...deltas] = paths.map((path) => readFileSync(path));

function readerOf(bytes) {
  return (offset, length) => {
    if (offset < 0 || offset + length > bytes().length) throw new Error(`read of ${length} bytes at ${offset}`);
    return bytes().subarray(offset, offset + length);
  };
}

function mutated(round) {
  const dice = createHash('shake128', { outputLength: 256 }).update(`${seed} ${round}`).digest();
  let thrown = 0;
  const below = (limit) => dice.readUInt32LE(4 * thrown++) % limit;
  const bytes = [...deltas[below(deltas.length)]];
  for (let left = 1 + below(3); left > 0 && bytes.length > 0; left--) {
    // Half go to the start, where the sizes are.
    const at = below(below(2) ? bytes.length : Math.min(bytes.length, 64));
    const mutations = [
      () => (bytes[at] ^= 1 << below(8)),
      () => (bytes[at] = below(256)),
      () => bytes.splice(at, 1 + below(8)),
      () => bytes.splice(at, 0, ...Array(1 + below(10)).fill(0x80 + below(128))),
      () => bytes.splice(at, 0, ...bytes.slice(below(bytes.length)).slice(0, 40)),
      () => (bytes.length = at),
    ];
    mutations[below(mutations.length)]();
  }
  return Buffer.from(bytes);
}

const source = { length: sourceBytes.length, read: readerOf(() => sourceBytes) };
const tally = { applied: 0, refused: 0 };
for (let round = 0; round < Number(rounds); round++) {
  let output = Buffer.alloc(0);
  try {
    for await (const window of decodeVcdiff({ delta: [mutated(round)], source, readTarget: readerOf(() => output) })) {
      output = Buffer.concat([output, window]);
    }
    tally.applied++;
  } catch (error) {
    if (error.code !== 'BAD_DELTA') throw new Error(`round ${round}`, { cause: error });
    tally.refused++;
  }
}
console.log(JSON.stringify(tally));
