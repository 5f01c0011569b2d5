/** What every back end of a remote must do. */
import { expect, onTestFinished, test, type TestContext } from 'vitest';
import { openObjects } from '../../src/remote/objects/address.js';
import type { Address, Backend, Listed, Objects } from '../../src/remote/objects/objects.js';
import { noise } from './stores.js';

/** More than S3 puts in a page. */
const MANY = 1030;

/** Closed when the test ends. */
export async function openForTest(address: Address): Promise<Backend> {
  const objects = await openObjects(address);
  onTestFinished(() => objects.close());
  return objects;
}

export async function listed(objects: Objects, folder: string, after?: string): Promise<Listed[]> {
  const all = [];
  for await (const entry of objects.list(folder, after)) all.push(entry);
  return all;
}

export const failing = (code: string, message: RegExp = /./) => ({ code, message: expect.stringMatching(message) });

/** `newPlace` gives a place with nothing in it, or skips the test. */
export function objectsConformance(newDirent: (context: TestContext) => Address | Promise<Address>): void {
  const text = (words: string) => Buffer.from(words);
  const namesIn = async (objects: Objects, folder: string, after?: string) =>
    (await listed(objects, folder, after)).map(({ name }) => name);

  async function newRemote(context: TestContext) {
    const address = await newDirent(context);
    const objects = await openForTest(address);
    expect(await objects.read('config')).toBeUndefined();
    expect(await objects.create('config', text('settings'))).toBe(true);
    return { address, objects };
  }

  test('what is created is read back, at any size', async (context) => {
    const { objects } = await newRemote(context);
    for (const size of [0, 1, 70_000, 32 * 1024 * 1024]) {
      const bytes = noise(size, size);
      expect(await objects.create(`packs/${size}`, bytes)).toBe(true);
      expect((await objects.read(`packs/${size}`))?.equals(bytes)).toBe(true);
    }
  });

  test('a name that is taken keeps its first object', async (context) => {
    const { objects } = await newRemote(context);
    await objects.create('packs/a', text('first'));
    for (const size of [0, 5, 8 * 1024 * 1024]) expect(await objects.create('packs/a', noise(size))).toBe(false);
    expect(await objects.create('config', text('other'))).toBe(false);
    expect(await objects.read('packs/a')).toEqual(text('first'));
    expect(await objects.read('config')).toEqual(text('settings'));
  });

  test('of racing creates exactly one wins, and its bytes are kept', async (context) => {
    const { address, objects } = await newRemote(context);
    const racers = await Promise.all(Array.from({ length: 8 }, () => openForTest(address)));
    for (let round = 0; round < 20; round++) {
      const bytesOf = (racer: number) => noise(round < 18 ? 1000 : 5_000_000, racer);
      const won = await Promise.all(racers.map((racer, index) => racer.create(`log/${round}`, bytesOf(index))));
      expect(won.filter(Boolean)).toHaveLength(1);
      expect((await objects.read(`log/${round}`))?.equals(bytesOf(won.indexOf(true)))).toBe(true);
    }
    expect(await listed(objects, 'log')).toHaveLength(20);
  });

  test('a range gives its bytes, and fewer or none past the end', async (context) => {
    const { objects } = await newRemote(context);
    for (const bytes of [text('0123456789'), text('')]) {
      const name = `packs/${bytes.length}`;
      await objects.create(name, bytes);
      for (const offset of [0, 3, 9, 10, 11, 2 ** 40]) {
        for (const length of [0, 1, 7, 10, 2 ** 40]) {
          const expected = bytes.subarray(offset, offset + length);
          expect(await objects.read(name, { offset, length }), `${offset}+${length}`).toEqual(expected);
        }
      }
    }
  });

  test('a missing object is undefined, with or without a range', async (context) => {
    const { objects } = await newRemote(context);
    for (const range of [undefined, { offset: 5, length: 5 }, { offset: 0, length: 0 }]) {
      expect(await objects.read('packs/none', range)).toBeUndefined();
    }
  });

  test('a range that is no range is refused', async (context) => {
    const { objects } = await newRemote(context);
    for (const bad of [-1, 0.5, NaN]) {
      await expect(objects.read('config', { offset: bad, length: 1 })).rejects.toMatchObject(failing('EINVAL'));
      await expect(objects.read('config', { offset: 0, length: bad })).rejects.toMatchObject(failing('EINVAL'));
    }
  });

  test('a listing has one folder, in byte order, with sizes, after a name that need not exist', async (context) => {
    const { objects } = await newRemote(context);
    expect(await listed(objects, 'log')).toEqual([]);
    const names = ['0', 'B', '_x', 'a', 'a b', 'a%41', 'a&<b>', 'a+b', 'a-1', 'a.1', 'a=?#', 'b'];
    for (const name of names.toReversed()) await objects.create(`log/${name}`, text(name));
    await objects.create('logs/other', text(''));
    expect(await listed(objects, 'log')).toEqual(names.map((name) => ({ name, size: name.length })));
    for (const after of [...names, 'A', 'a!', 'z']) {
      expect(await namesIn(objects, 'log', after)).toEqual(names.filter((name) => name > after));
    }
  });

  test('a listing goes on past a page', async (context) => {
    const { objects } = await newRemote(context);
    const names = Array.from({ length: MANY }, (_, index) => String(index).padStart(5, '0'));
    for (let start = 0; start < MANY; start += 16) {
      await Promise.all(names.slice(start, start + 16).map((name) => objects.create(`log/${name}`, text(''))));
    }
    expect(await namesIn(objects, 'log')).toEqual(names);
    expect(await namesIn(objects, 'log', names[9])).toEqual(names.slice(10));
  });

  test('removing frees the name, and does nothing if it is free', async (context) => {
    const { objects } = await newRemote(context);
    await objects.remove('packs/a');
    await objects.create('packs/a', text('first'));
    await objects.remove('packs/a');
    await objects.remove('packs/a');
    expect(await objects.read('packs/a')).toBeUndefined();
    expect(await listed(objects, 'packs')).toEqual([]);
    expect(await objects.create('packs/a', text('second'))).toBe(true);
  });

  test('no name leads out of the remote', async (context) => {
    const { objects } = await newRemote(context);
    for (const name of ['', '..', '../a', 'log/..', '/a', 'log/', 'a/b/c', 'log/\0', 'log/é']) {
      await expect(objects.create(name, text(''))).rejects.toMatchObject(failing('EINVAL'));
      await expect(objects.read(name)).rejects.toMatchObject(failing('EINVAL'));
      await expect(objects.remove(name)).rejects.toMatchObject(failing('EINVAL'));
    }
    await expect(listed(objects, '..')).rejects.toMatchObject(failing('EINVAL'));
  });

  test('closing ends the calls under way, and those that follow', async (context) => {
    const { objects } = await newRemote(context);
    const calls = [objects.create('packs/a', noise(1_000_000)), objects.read('config'), listed(objects, 'log')];
    objects.close();
    const canceled = { status: 'rejected', reason: { code: 'ECANCELED' } };
    expect(await Promise.allSettled([...calls, objects.remove('packs/a')])).toMatchObject(Array(4).fill(canceled));
  });
}
