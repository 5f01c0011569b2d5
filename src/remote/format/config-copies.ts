/**
 * Keeps `config` and its second copy alike. An object cannot be overwritten, so each is removed and made again while
 * the other is sound. Readers prefer `config`, so a change takes effect at the moment when that is removed.
 */
import { YoreError } from '../../errors.js';
import { CONFIG, CONFIG_COPY } from '../objects/names.js';
import type { Objects } from '../objects/objects.js';
import { type Config, configBytes, isConfig, readConfigAt } from './config.js';

const MOST_TRIES = 5;

export interface FaultyCopy {
  readonly name: string;
  readonly fault: 'missing' | 'damaged' | 'different';
}

/** The copies that do not hold `config`, the second before the first. */
export async function faultyCopies(objects: Objects, config: Config): Promise<FaultyCopy[]> {
  const faulty: FaultyCopy[] = [];
  for (const name of [CONFIG_COPY, CONFIG]) {
    const found = await readConfigAt(objects, name);
    if (!isConfig(found)) faulty.push({ name, fault: found ? 'damaged' : 'missing' });
    else if (!configBytes(found).equals(configBytes(config))) faulty.push({ name, fault: 'different' });
  }
  return faulty;
}

/** Makes both copies hold `config`. At the start, one of them must hold it already, or `config` itself must be sound. */
async function write(objects: Objects, config: Config): Promise<void> {
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    // Both are read again after each step, since another device's push makes a copy that it finds missing.
    const [next] = await faultyCopies(objects, config);
    if (!next) return;
    if (next.fault !== 'missing') await objects.remove(next.name);
    await objects.create(next.name, configBytes(config));
  }
  throw new YoreError('EBUSY', `Another device keeps changing the remote's ${CONFIG}. Try again.`);
}

/**
 * Makes both copies hold `wanted`. `current` is what `readConfig` gave, if either copy is sound. Wherever this is cut
 * short, `readConfig` gives one of the two.
 */
export async function replaceConfig(objects: Objects, current: Config | undefined, wanted: Config): Promise<void> {
  if (current) await write(objects, current);
  await write(objects, wanted);
}
