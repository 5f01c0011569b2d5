import { readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { minorKey } from '../../src/store/keys.js';
import { NO_TALLY } from '../../src/store/minor.js';
import { CELL_BYTES } from '../../src/store/segments/segments.js';
import { Store } from '../../src/store/store.js';
import { copyAsIfKilled, noise, openStore, temporaryFolder } from '../support/stores.js';

const put = (store: Store, bytes: Buffer) =>
  store.transact(() => {
    const node = store.newNode();
    store.setContent(node, { data: store.segments.create(bytes), tally: NO_TALLY });
    return node;
  });
const get = (store: Store, node: number, offset?: number, length?: number) =>
  store.bytes(store.content(node).data, offset, length);
const fail = () => {
  throw new Error('given up');
};

describe('segments', () => {
  it.for([1, 96, 97, CELL_BYTES, CELL_BYTES + 1, 100_000, 1_000_003])(
    'of %i bytes read back by range, also after reopening',
    async (size) => {
      const [store, bytes] = [await openStore(), noise(size)];
      const node = put(store, bytes);
      const third = Math.floor(size / 3);
      expect(get(store, node, third, third).equals(bytes.subarray(third, 2 * third))).toBe(true);
      await store.close();
      expect(readdirSync(join(store.folder, 'files'))).toHaveLength(size > CELL_BYTES ? 1 : 0);
      expect(get(await openStore(store.folder), node).equals(bytes)).toBe(true);
    },
  );

  it('keep their file until the transaction that discards them is durable', async () => {
    const store = await openStore();
    const node = put(store, noise(600_000));
    store.segments.discard(store.content(node).data);
    expect(readdirSync(join(store.folder, 'files'))).toHaveLength(1);
    await store.checkpoint();
    expect(readdirSync(join(store.folder, 'files'))).toEqual([]);
  });

  it('whose first transaction never committed are swept', async () => {
    const store = await openStore();
    await store.close();
    writeFileSync(join(store.folder, 'files', '1'), 'begun before a power cut');
    expect(readdirSync(join((await openStore(store.folder)).folder, 'files'))).toEqual([]);
  });

  it('that no transaction named are swept after a kill', async () => {
    const store = await openStore();
    const writer = store.segments.begin();
    writer.append(noise(1000));
    const recovered = await openStore(copyAsIfKilled(store.folder));
    store.segments.abandon(writer);
    expect(readdirSync(join(recovered.folder, 'files'))).toEqual([]);
  });
});

describe('transactions', () => {
  it('read their own writes, and leave none if they throw', async () => {
    const store = await openStore();
    const key = minorKey(store.newNode(), 9, 'link');
    store.link(key, 1);
    const attempt = () =>
      store.transact(() => {
        store.link(key, 2);
        expect(store.follow(key)).toBe(2);
        fail();
      });
    expect(attempt).toThrow('given up');
    expect(store.follow(key)).toBe(1);
  });

  it('nest, so that an inner one can fail alone and an outer one takes the inner with it', async () => {
    const store = await openStore();
    store.transact(() => {
      store.setCounter('a', 1);
      expect(() => store.transact(() => [store.setCounter('a', 2), store.setCounter('b', 2), fail()])).toThrow();
      store.transact(() => store.setCounter('c', 3));
    });
    expect(() => store.transact(() => [store.transact(() => store.setCounter('c', 4)), fail()])).toThrow();
    const recovered = await openStore(copyAsIfKilled(store.folder));
    expect(['a', 'b', 'c'].map((name) => recovered.counter(name))).toEqual([1, 0, 3]);
  });

  it('refuse an asynchronous function, whose later writes would fall outside', async () => {
    const store = await openStore();
    expect(() => store.transact(async () => store.setCounter('a', 1))).toThrow('synchronous');
    expect(store.counter('a')).toBe(0);
  });
});

it('keeps the same name apart in different stacks', async () => {
  const store = await openStore();
  store.link(minorKey(20, 8, 'x'), 1);
  store.link(minorKey(20, 9, 'x'), 2);
  expect([store.follow(minorKey(20, 8, 'x')), store.follow(minorKey(20, 9, 'x'))]).toEqual([1, 2]);
});

it('reads views through their modules, which stack', async () => {
  const store = await openStore();
  store.register({
    id: 64,
    read(view, _length, offset, out) {
      store.read(view.body!, offset, out);
      out.forEach((byte, i) => (out[i] = byte + 1));
    },
  });
  const once = { length: 3, view: { module: 64, sources: [], body: store.segments.create(Buffer.from('HAL')) } };
  expect(store.bytes({ length: 3, view: { module: 64, sources: [], body: once } }, 1).toString()).toBe('CN');
  expect(() => store.bytes({ length: 1, view: { module: 65, sources: [] } })).toThrow('not registered');
});

describe('opening', () => {
  it('refuses a store that is in use', async () => {
    await expect(Store.open((await openStore()).folder)).rejects.toMatchObject({ code: 'STORE_IN_USE' });
  });

  it('refuses a store that this process has open by another path', async () => {
    const link = join(temporaryFolder(), 'link');
    symlinkSync((await openStore()).folder, link);
    await expect(openStore(link)).rejects.toMatchObject({ code: 'STORE_IN_USE' });
  });

  it('refuses a folder that holds something else, and leaves it alone', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'letter.txt'), 'dear');
    await expect(Store.open(folder, { create: true })).rejects.toMatchObject({ code: 'NOT_A_STORE' });
    expect(readdirSync(folder)).toEqual(['letter.txt']);
  });

  it('refuses a newer format', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'format'), 'yore store, format 3\n');
    await expect(Store.open(folder, { create: true })).rejects.toThrow(/format 3.*upgrade yore/);
  });

  it('resumes a creation that was cut short', async () => {
    const folder = temporaryFolder();
    writeFileSync(join(folder, 'format'), '');
    const store = await openStore(folder);
    expect(get(store, put(store, Buffer.from('hello'))).toString()).toBe('hello');
  });
});
