/** The records of a store's named counters, such as `nodes` and `cells`, which hand out new numbers. */
import type { Database } from './database/database.js';
import { CELL_PREFIX, COUNTER_PREFIX, type Key, keyNumber, numberKey, prefixRange } from './keys.js';
import { type Codec, messageCodec } from './schema.js';

/** Nodes below this number are for the layers above to use as fixed roots. */
export const FIRST_NODE = 16;

const counterMessage = messageCodec<{ value: number }>('Counter');
export const COUNTER: Codec<number> = {
  write: (value, out) => counterMessage.write({ value }, out),
  read: (input) => counterMessage.read(input).value,
};

const counterKeys = new Map<string, Key>();

/** Each key is built once, so that the engine hashes the string only once too. */
export function counterKey(name: string): Key {
  let key = counterKeys.get(name);
  if (key === undefined) counterKeys.set(name, (key = COUNTER_PREFIX + name));
  return key;
}

/** The lowest values that the counters `nodes` and `cells` may have, given the highest keys in the database. */
export async function leastCounterValues(database: Database): Promise<[name: string, value: number][]> {
  const [node = '', cell = ''] = [
    await database.keyBefore(CELL_PREFIX),
    await database.keyBefore(prefixRange(CELL_PREFIX)[1]),
  ];
  return [
    ['nodes', node < numberKey(0) ? 0 : keyNumber(node) - FIRST_NODE + 1],
    ['cells', cell.startsWith(CELL_PREFIX) ? keyNumber(cell, CELL_PREFIX.length) : 0],
  ];
}
