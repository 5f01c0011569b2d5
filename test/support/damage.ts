/** Damage that parity cannot repair, done to a store that may be open. */
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeParity } from './parity.js';

/** Flips a bit in each place where a store's segment files hold the start of `bytes`. Throws if none does. */
export function spoil(store: string, bytes: Buffer) {
  removeParity(store);
  const sample = bytes.subarray(0, 64);
  let places = 0;
  for (const file of readdirSync(join(store, 'files')).map((name) => join(store, 'files', name))) {
    const held = readFileSync(file);
    for (let at = held.indexOf(sample); at >= 0; at = held.indexOf(sample, at + 1), places++) held[at + 10]! ^= 1;
    writeFileSync(file, held, { flag: 'r+' });
  }
  if (places === 0) throw new Error('the store does not hold those bytes as they are');
}
