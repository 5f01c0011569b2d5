import { expect, it } from 'vitest';
import { minorKey } from '../../src/store/keys.js';
import { repairDirectory } from '../../src/store/repair/directory.js';
import { TEXT } from '../../src/store/schema.js';
import { Sequence } from '../../src/store/sequence.js';
import { openStore } from '../support/stores.js';

it('finds what is left of a long, thinned sequence whose root is lost', async () => {
  const store = await openStore();
  const key = minorKey(store.newNode(), 1);
  const sequence = new Sequence(store, key, TEXT);
  store.transact(() => {
    // Each fills a page.
    for (let number = 1; number <= 2200; number++) sequence.append(`${number}`.padEnd(600));
    for (let number = 2; number <= 2197; number++) sequence.delete(number);
  });
  const kept = [...sequence.entries()];
  store.delete(key);

  await store.repairCounters();
  expect(repairDirectory(store, key, 'sequence')).toBe(true);
  expect([...sequence.entries()].map(([number]) => number)).toEqual([1, 2198, 2199, 2200]);
  expect([...sequence.entries()]).toEqual(kept);
  expect(sequence.lastNumber).toBe(2200);
});
