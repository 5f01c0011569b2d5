import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import type { Store } from '../../src/store/store.js';
import { copyAsIfKilled, openStore } from '../support/stores.js';

async function afterKill(store: Store) {
  const copy = await openStore(copyAsIfKilled(store.folder));
  return ['a', 'b'].map((name) => copy.counter(name));
}

it.each([
  ['the next turn', () => nextTurn()],
  ['flushJournal', (store: Store) => store.flushJournal()],
  ['a sync', (store: Store) => store.sync()],
])('is read at once, and is in the journal after %s', async (_, then) => {
  const store = await openStore();
  store.deferJournal(() => store.setCounter('a', 1));
  expect(store.counter('a')).toBe(1);
  const waiting: unknown = then(store);
  if (waiting) await waiting;
  expect(await afterKill(store)).toEqual([1, 0]);
});

it('shares the record of the next transaction, which wins where both write', async () => {
  let writes = 0;
  const store = await openStore(undefined, {
    disk: { ...realDisk, write: (...args) => void (writes++, realDisk.write(...args)) },
  });
  writes = 0;
  store.deferJournal(() => ['a', 'b'].forEach((name) => store.setCounter(name, 1)));
  store.setCounter('b', 2);
  expect(writes).toBe(1);
  expect(await afterKill(store)).toEqual([1, 2]);
});

it('outlasts a failed write, and takes nothing of the transaction that failed with it', async () => {
  let isFull = false;
  const write: typeof realDisk.write = (...args) => {
    if (isFull) throw Object.assign(new Error('full'), { code: 'ENOSPC' });
    realDisk.write(...args);
  };
  const store = await openStore(undefined, { disk: { ...realDisk, write } });
  store.deferJournal(() => store.setCounter('a', 1));
  isFull = true;
  expect(() => store.setCounter('b', 1)).toThrow('full');
  await nextTurn();
  isFull = false;
  store.flushJournal();
  expect(await afterKill(store)).toEqual([1, 0]);
});
