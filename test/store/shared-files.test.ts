import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import type { Data } from '../../src/store/minor.js';
import { noise, openStore } from '../support/stores.js';

it('removes a shared file with the last segment in it', async () => {
  const store = await openStore();
  const [a, b] = [1, 2].map((seed) => store.segments.create(noise(5000, seed)));
  store.segments.sealShared();
  store.segments.discard(a!);
  await store.checkpoint();
  expect(store.bytes(b!).equals(noise(5000, 2))).toBe(true);
  store.segments.discard(b!);
  await store.checkpoint();
  expect([readdirSync(join(store.folder, 'files')), store.segments.fileBytes()]).toEqual([[], 0]);
});

it('does not give the place of a segment that was rolled back to another', async () => {
  const store = await openStore();
  const kept = store.segments.create(noise(5000, 1));
  let undone: Data | undefined;
  const failing = () => {
    undone = store.segments.create(noise(5000, 2));
    throw new Error('refused');
  };
  expect(() => store.transact(failing)).toThrow('refused');
  expect(store.segments.create(noise(5000, 3))).not.toEqual(undone);
  expect(store.bytes(kept).equals(noise(5000, 1))).toBe(true);
});
