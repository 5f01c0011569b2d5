/** Seeded random changes to a store and to two maps, which must go on agreeing. */
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Store } from '../../src/index.js';
import { copyAsIfKilled, noise, temporaryFolder } from '../support/stores.js';

const ROUNDS = 3;
const SIZES = [0, 50, 1500, 1500, 20_000, 20_000, 600_000, 4_400_000];
const MOST_VIEW_BYTES = 10_000_000;
const ROLLBACK = new Error('roll back');

/** Its body, and then its sources, end to end. */
const joined = {
  id: 2 ** 32 - 1,
  read: ({ body, sources }, offset, length) =>
    Buffer.concat([body, ...sources].map((part) => part.read())).subarray(offset, offset + length),
};

test.each([2, 3])('a store agrees with its model (seed %i)', async (seed) => {
  let draws = 0;
  const below = (limit) => noise(4, `${seed}/${draws++}`).readUInt32LE() % limit;
  const pick = (list) => list[below(list.length)];
  const faults: string[] = [];
  const open = async (folder) => {
    const opened = await Store.open(folder, { create: true, modules: [joined], log: (line) => faults.push(line) });
    onTestFinished(() => opened.close());
    return opened;
  };
  let folder = temporaryFolder();
  let store = await open(folder);
  let values = new Map<string, Buffer>();
  let versions = new Map<number, Buffer>();

  /** Much like others of its size, so that deltas, aliases and shared chunks are made. */
  const someBytes = () => {
    const bytes = noise(pick(SIZES));
    if (bytes.length > 0) bytes.fill(below(2), below(bytes.length)).fill(0, 0, Math.min(bytes.length, below(3) * 40));
    return bytes;
  };
  const someName = () => pick(['', 'a', 'b', 'c', 'é'.repeat(512)]);
  const changes = [
    (name = someName(), bytes = someBytes()) => {
      values.set(name, Buffer.from(bytes));
      store.put(name, bytes);
      bytes.fill(7);
    },
    (name = someName()) => expect(store.delete(name)).toBe(values.delete(name)),
    (name = someName(), body = noise(pick(SIZES.slice(0, -1)), draws)) => {
      const sources = [someName(), someName()].filter((source) => values.has(source));
      const bytes = Buffer.concat([body, ...sources.map((source) => values.get(source)!)]);
      if (bytes.length > MOST_VIEW_BYTES) return;
      store.putView(name, { module: joined.id, length: bytes.length, body, sources });
      values.set(name, bytes);
    },
    (bytes = someBytes()) => versions.set(store.archive('a').append(bytes), bytes),
    () => {
      const number = versions.size > 3 && pick([...versions.keys()]);
      if (versions.delete(number)) store.archive('a').remove(number);
    },
    () => {
      const before = [new Map(values), new Map(versions)] as const;
      try {
        store.transact(() => {
          for (let i = 0; i < 3; i++) pick(changes)();
          if (below(2)) throw ROLLBACK;
        });
      } catch (error) {
        if (error !== ROLLBACK) throw error;
        [values, versions] = before;
      }
    },
  ];
  const compare = () => {
    const archive = store.archive('a');
    expect(store.names()).toEqual([...values.keys()].sort());
    expect(archive.versions().map(({ number }) => number)).toEqual([...versions.keys()]);
    for (const [name, bytes] of values) expect(store.read(name).equals(bytes)).toBe(true);
    for (const [number, bytes] of versions) expect(archive.read(number).equals(bytes)).toBe(true);
  };

  for (let round = 0; round < ROUNDS; round++) {
    for (let i = 0; i < 20; i++) pick(changes)();
    if (round % 2) store = await open((folder = copyAsIfKilled(folder)));
    const compacting = store.compact();
    for (let i = 0; i < 10; i++) await sleep(below(100)).then(() => pick(changes)());
    await compacting;
    compare();
    await store.close();
    store = await open(folder);
    compare();
  }

  for (const name of values.keys()) store.delete(name);
  for (const number of versions.keys()) store.archive('a').remove(number);
  await store.compact();
  expect([faults, readdirSync(join(folder, 'nodes/files'))]).toEqual([[], []]);
});
