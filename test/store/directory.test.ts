import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Directory } from '../../src/store/directory.js';
import { keyNumber, minorKey, numberKey } from '../../src/store/keys.js';
import { TEXT } from '../../src/store/schema.js';
import { Sequence } from '../../src/store/sequence.js';
import { noise, openStore } from '../support/stores.js';

it('gives numbers keys that sort as they do', () => {
  const number = fc.oneof(fc.nat(70_000), fc.maxSafeNat());
  fc.assert(
    fc.property(number, number, (a, b) => keyNumber(numberKey(a)) === a && numberKey(a) < numberKey(b) === a < b),
    { seed: 1, numRuns: 2000 },
  );
});

it('behaves as a sorted map through splits and deletions, with any bytes in its keys', async () => {
  const store = await openStore();
  // Long keys make a tree of several levels from few entries.
  const key = fc.nat(600).map((n) => noise(n % 7 ? 200 : n % 3, n).toString('latin1'));
  const steps = fc.array(fc.tuple(fc.nat(2), key, fc.string()), { maxLength: 1500, size: 'max' });
  fc.assert(
    fc.property(steps, (list) => {
      const directory = new Directory(store, minorKey(store.newNode(), 9), TEXT);
      const model = new Map<string, string>();
      for (const [kind, name, value] of list) {
        expect(directory.get(name)).toBe(model.get(name));
        if (kind === 0) expect(directory.delete(name)).toBe(model.delete(name));
        else directory.set(name, model.set(name, value).get(name)!);
      }
      store.dropCaches();
      const sorted = [...model].sort(([a], [b]) => (a < b ? -1 : 1));
      expect([...directory.entries()]).toEqual(sorted);
      for (const [, name] of list.slice(0, 100)) {
        expect(directory.floor(name)).toEqual(sorted.findLast(([other]) => other <= name));
        expect(directory.ceiling(name)).toEqual(sorted.find(([other]) => other >= name));
        expect(directory.ceilingKey(name)).toBe(sorted.find(([other]) => other >= name)?.[0]);
      }
      for (const [name] of directory.entries()) directory.delete(name);
      expect(directory.isEmpty).toBe(true);
    }),
    { seed: 2, numRuns: 12 },
  );
});

it('never gives out the number of a deleted record again', async () => {
  const store = await openStore();
  const sequence = new Sequence(store, minorKey(20, 9), TEXT);
  for (let n = 1; n <= 300; n++) expect(sequence.append(`record ${n}`)).toBe(n);
  for (let n = 101; n <= 300; n++) sequence.delete(n);
  expect(sequence.floor()).toEqual([100, 'record 100']);
  for (let n = 1; n <= 100; n++) sequence.delete(n);
  expect(sequence.append('next')).toBe(301);
});
