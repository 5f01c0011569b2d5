#!/usr/bin/env node
// A view module that stores a disk's parity as a rule, in no space: any range of it is the XOR of the other disks.
import { randomBytes } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Store } from 'yorefs';

/** @type {import('yorefs').ViewModule} */
const xor = {
  id: 64,
  read({ sources }, offset, length) {
    const out = Buffer.alloc(length);
    for (const source of sources) source.read(offset, length).forEach((byte, i) => (out[i] ^= byte));
    return out;
  },
};

const folder = await mkdtemp(join(tmpdir(), 'yore-example-'));
const store = await Store.open(folder, { create: true, modules: [xor] });
try {
  const [a, b] = [randomBytes(100_000), randomBytes(100_000)];
  store.put('a', a);
  store.put('b', b);
  store.putView('parity', { module: xor.id, length: a.length, sources: ['a', 'b'] });

  // Views stack. This one is proved in the transaction that makes it, which an error would undo.
  store.transact(() => {
    store.putView('a again', { module: xor.id, length: a.length, sources: ['parity', 'b'] });
    if (!store.read('a again').equals(a)) throw new Error('the module is wrong');
  });

  // A view keeps the bytes of its sources, whatever becomes of their names.
  store.delete('a');
  await store.compact();
  console.log('names:', store.names().join(', '));
  console.log('a range of the view is right:', store.read('a again', 5000, 16).equals(a.subarray(5000, 5016)));
} finally {
  await store.close();
  await rm(folder, { recursive: true });
}
