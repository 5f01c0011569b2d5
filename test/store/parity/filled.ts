/** Stores with known contents, for the tests of parity. */
import { expect } from 'vitest';
import { NO_TALLY } from '../../../src/store/minor.js';
import type { Store } from '../../../src/store/store.js';
import { hastyDisk } from '../../support/disks.js';
import { filesBelow } from '../../support/faults.js';
import { noise, openStore } from '../../support/stores.js';

export const [BLOCK, MIB] = [4096, 1 << 20];
export const open = (folder?: string, options = {}) => openStore(folder, { disk: hastyDisk, ...options });

export function put(store: Store, saved: Map<number, Buffer>, size: number) {
  return store.transact(() => {
    const node = store.newNode();
    saved.set(node, noise(size, node));
    store.setContent(node, { data: store.segments.create(saved.get(node)), tally: NO_TALLY });
    return node;
  });
}

/** A closed store with records, cells, a shared file and, for each of `large`, a file of its own. */
export async function filled(...large: number[]) {
  const [store, saved] = [await open(), new Map<number, Buffer>()];
  for (let i = 0; i < 150; i++) put(store, saved, [50, 500, 3000][i % 3]);
  for (const size of large) put(store, saved, size);
  await store.close();
  return { folder: store.folder, saved };
}

export function expectWhole(store: Store, saved: Map<number, Buffer>, what = '') {
  expect(store.damage, what).toEqual([]);
  for (const [node, bytes] of saved) expect(store.bytes(store.content(node).data).equals(bytes), what).toBe(true);
}

export const outcomes = (store: Store) => store.faults.list().map(({ file, repaired }) => [file, repaired]);
export const tableIn = (folder: string) => filesBelow(folder).find((file) => file.endsWith('.ldb'));
