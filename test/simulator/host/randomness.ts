/** Keys, nonces, salts and device ids come from the seed. */
import crypto from 'node:crypto';
import os from 'node:os';
import { replace } from './replace.js';

export function simulateRandomness(): void {
  replace(Math, 'random', ({ random }) => random.fraction());
  replace(crypto, 'randomBytes', ({ random }, _, [length]) => random.bytes(length as number));
  replace(crypto, 'randomInt', ({ random }, _, args) => {
    const [least, limit] = (args.length > 1 ? args : [0, ...args]) as [number, number];
    return least + random.below(limit - least);
  });
  replace(os, 'hostname', () => 'simulated');
}
