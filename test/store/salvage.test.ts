import { expect, it } from 'vitest';
import { rebuildDatabase } from '../../src/store/repair/salvage.js';
import { hastyDisk } from '../support/disks.js';
import { noise, openStore } from '../support/stores.js';

it.for([1_000_000, 40])('rebuilds the newest of every record, sorting out %i entries at a time', async (atOnce) => {
  const store = await openStore(undefined, { disk: hastyDisk });
  const cells = store.transact(() => Array.from({ length: 200 }, (_, i) => store.segments.create(noise(200, i))));
  store.setCounter('rounds', 1);
  await store.close();
  const again = await openStore(store.folder, { disk: hastyDisk });
  for (const cell of cells.slice(150)) again.segments.discard(cell);
  again.setCounter('rounds', 2);
  await again.close();

  await rebuildDatabase(store.folder, hastyDisk, atOnce);
  const rebuilt = await openStore(store.folder, { disk: hastyDisk });
  expect(rebuilt.damage).toEqual([]);
  expect(rebuilt.counter('rounds')).toBe(2);
  cells.slice(0, 150).forEach((cell, i) => expect(rebuilt.bytes(cell)).toEqual(noise(200, i)));
  for (const cell of cells.slice(150)) expect(() => rebuilt.bytes(cell)).toThrow('is missing');
});
