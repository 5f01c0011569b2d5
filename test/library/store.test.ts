import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { Store, Volume } from '../../src/index.js';
import { copyAsIfKilled, noise, temporaryFolder } from '../support/stores.js';

/** Its body, and then its sources, end to end. */
const joined = {
  id: 64,
  read: ({ body, sources }, offset, length) =>
    Buffer.concat([body, ...sources].map((part) => part.read())).subarray(offset, offset + length),
};

async function open(folder = temporaryFolder(), modules = [joined]) {
  const store = await Store.open(folder, { create: true, modules });
  onTestFinished(() => store.close());
  return { store, folder };
}

const code = (code) => expect.objectContaining({ name: 'YoreError', code });

function fileBytes(folder) {
  const files = join(folder, 'nodes/files');
  return readdirSync(files).reduce((sum, name) => sum + statSync(join(files, name)).size, 0);
}

test('values of every size survive a kill, and compacting', async () => {
  const { store, folder } = await open();
  const sizes = [0, 10, 1000, 100_000, 5_000_000];
  for (const size of sizes) store.put(`é/${size}`, noise(size));
  store.put('other', 'x');
  const killed = (await open(copyAsIfKilled(folder))).store;
  await store.compact();
  for (const each of [store, killed]) {
    expect(each.names('é/')).toEqual(sizes.map((size) => `é/${size}`).sort());
    for (const size of sizes) expect(each.read(`é/${size}`).equals(noise(size))).toBe(true);
  }
  expect(store.read('é/1000', 990, 50)).toEqual(noise(1000).subarray(990));
  expect([store.size('é/1000'), store.has('é/0'), store.delete('é/0'), store.delete('é/0')]).toEqual([
    1000,
    true,
    true,
    false,
  ]);
});

test('a transaction that throws, or waits, changes nothing', async () => {
  const { store } = await open();
  store.put('a', 'old');
  const change = () => {
    store.put('a', noise(600_000));
    store.archive('log').append('entry');
  };
  store.transact(() => {
    store.put('b', 'kept');
    expect(() => store.transact(() => (change(), store.read('missing')))).toThrow(code('ENOENT'));
  });
  expect(() => store.transact(async () => (await null, change()))).toThrow(code('EINVAL'));
  expect(() => store.transact(() => Promise.resolve(change()))).toThrow(code('EINVAL'));
  await store.sync();
  expect([String(store.read('a')), String(store.read('b')), store.archiveNames()]).toEqual(['old', 'kept', []]);
});

test('sync, compact and close wait for the transaction that calls them', async () => {
  const { store, folder } = await open();
  const calls = store.transact(() => {
    store.put('a', noise(600_000));
    return [store.sync(), store.compact(), store.close()];
  });
  expect(await Promise.allSettled(calls)).toMatchObject([
    { status: 'fulfilled' },
    { reason: code('EBADF') },
    { status: 'fulfilled' },
  ]);
  expect((await open(folder)).store.read('a').equals(noise(600_000))).toBe(true);
});

test('an archive keeps numbered versions, as deltas', async () => {
  const { store, folder } = await open();
  const version = (i) => Buffer.concat([noise(50_000), Buffer.from(`edit ${i}`)]);
  const archive = store.archive('doc');
  expect(archive.versions()).toEqual([]);
  for (let i = 1; i <= 30; i++) expect([archive.append(version(i)), archive.append(version(i))]).toEqual([i, i]);
  archive.remove(30);
  expect(archive.append(version(31))).toBe(31);
  await store.compact();
  await store.close();
  expect(fileBytes(folder)).toBeLessThan(110_000);
  const again = (await open(folder)).store.archive('doc');
  expect(again.versions()).toHaveLength(30);
  for (const { number, size } of again.versions()) {
    expect(again.read(number).equals(version(number))).toBe(true);
    expect(size).toBe(version(number).length);
  }
  expect(() => again.read(30)).toThrow(code('ENOENT'));
});

test('a view keeps its sources until it goes, and then they go too', async () => {
  const { store, folder } = await open();
  const [a, body] = [noise(200_000, 'a'), noise(5000, 'body')];
  store.put('a', a);
  store.put('empty', '');
  store.putView('inner', { module: 64, length: 405_000, body, sources: ['a', 'empty', 'a'] });
  store.putView('a', { module: 64, length: 405_001, body: '!', sources: ['inner'] });
  for (const name of ['inner', 'empty']) store.delete(name);
  await store.compact();
  await store.close();
  const again = (await open(folder)).store;
  expect(again.read('a').equals(Buffer.concat([Buffer.from('!'), body, a, a]))).toBe(true);
  again.delete('a');
  await again.compact();
  expect(fileBytes(folder)).toBe(0);
});

test('a view is safe while its module is missing, and a faulty module gives an error', async () => {
  const { store, folder } = await open();
  store.put('a', noise(10_000));
  store.putView('v', { module: 64, length: 10_000, sources: ['a'] });
  store.putView('too long', { module: 64, length: 10_001, sources: ['a'] });
  expect(() => store.read('too long')).toThrow(code('EIO'));
  store.delete('a');
  await store.close();
  const without = (await open(folder, [])).store;
  expect(() => without.read('v')).toThrow(/module 64 is not registered/);
  await without.compact();
  await without.close();
  expect((await open(folder)).store.read('v')).toEqual(noise(10_000));
});

test('bad input is refused', async () => {
  const { store, folder } = await open();
  store.put('a', 'x');
  expect(() => store.putView('v', { module: 1, length: 1 })).toThrow(code('EINVAL'));
  expect(() => store.putView('v', { module: 64, length: 1, sources: ['none'] })).toThrow(code('ENOENT'));
  expect(() => store.putView('v', { module: 64, length: -1 })).toThrow(code('EINVAL'));
  expect(() => store.read('a', 0.5)).toThrow(code('EINVAL'));
  expect(() => store.put('n'.repeat(1025), '')).toThrow(code('ENAMETOOLONG'));
  const deepen = () => store.putView('a', { module: 64, length: 1, sources: ['a'] });
  for (let i = 0; i < 100; i++) deepen();
  expect(deepen).toThrow(code('ELOOP'));
  expect(String(store.read('a'))).toBe('x');
  await store.close();
  expect(() => store.read('a')).toThrow(code('EBADF'));
  await expect(open(folder, [{ ...joined, id: 4 }])).rejects.toThrow(code('EINVAL'));
  await expect(open(folder, [joined, joined])).rejects.toThrow(code('EEXIST'));
  await expect(Store.open(temporaryFolder())).rejects.toThrow(code('NOT_A_STORE'));
});

test("a program's store and a volume's are not taken for each other", async () => {
  const { store, folder } = await open();
  await store.close();
  await expect(Volume.open(folder, { create: true })).rejects.toThrow(code('NOT_A_STORE'));
  const other = temporaryFolder();
  await (await Volume.open(other, { create: true })).close();
  await expect(open(other)).rejects.toThrow(/Volume.open/);
});
