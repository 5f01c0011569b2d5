import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { Loose } from '../../src/archive/background/loose.js';
import { effortFor, Packer } from '../../src/archive/background/packer.js';
import { worthRepacking } from '../../src/archive/background/repacking.js';
import { viewOf } from '../../src/archive/views/overlay.js';
import { type Pack, packOf } from '../../src/archive/views/packs.js';
import { WorkerClient } from '../../src/archive/worker/client.js';
import { hexText, openArchives, openRounds, runOut, same } from '../support/archives.js';
import { removeParity } from '../support/parity.js';
import { noise } from '../support/stores.js';

/** Archives of one version each. */
async function openFiles() {
  const opened = await openArchives();
  const { archives, contents, save, read, nodesOf } = opened;
  const add = (bytes: Buffer) => {
    const archive = archives.create();
    save(archive, bytes);
    const pack = () => packOf(contents.get(nodesOf(archive)[0]!).data);
    return { archive, pack, isIntact: () => same(read(archive), [bytes]) };
  };
  const addTexts = (count: number, seed = '') => Array.from({ length: count }, (_, i) => add(hexText(3000, seed + i)));
  return { ...opened, add, addTexts };
}

it('packs what compresses into less room, and leaves the rest alone', async () => {
  const { store, background, add, addTexts } = await openFiles();
  const [texts, random] = [addTexts(20), add(noise(10_000))];
  await background.finish();
  expect(texts.every(({ pack }) => pack())).toBe(true);
  expect(random.pack()).toBeUndefined();
  expect(store.segments.fileBytes()).toBeLessThan(10_000 + 60_000 * 0.7);
  store.dropCaches();
  expect([...texts, random].every(({ isIntact }) => isIntact())).toBe(true);
});

it('merges small packs once there are six of a size', async () => {
  const { archives, contents, addTexts } = await openFiles();
  const rounds = openRounds(archives);
  const [files, counts] = [[] as ReturnType<typeof addTexts>, [] as number[]];
  for (let round = 0; round < 7; round++) {
    files.push(...addTexts(1, `${round}/`));
    await runOut(rounds.round('routine', () => false));
    counts.push(contents.packs.all().length);
  }
  expect(counts).toEqual([1, 2, 3, 4, 5, 6, 1]);
  expect(files.every(({ isIntact }) => isIntact())).toBe(true);
});

it('does not merge packs that would come out no larger', () => {
  const eight = (bytes: number, crowded: boolean) =>
    Array.from({ length: 8 }, (_, i): [number, Pack] => [i, { bytes, liveBytes: bytes, quality: 11, crowded }]);
  const quiet = { looseBytes: 0, liveShare: 0.75, mergeAll: false, upgrade: true };
  expect(worthRepacking(eight(60_000, true), quiet)).toEqual([]);
  expect(worthRepacking(eight(250_000, false), { ...quiet, upgrade: false })).toEqual([]);
  expect(worthRepacking(eight(250_000, false), quiet)).toHaveLength(8);
});

it('leaves packs of very many tiny members as they are', async () => {
  const { store, contents, background, add } = await openFiles();
  store.transact(() => Array.from({ length: 3200 }, (_, i) => add(hexText(20, i))));
  await background.finish();
  const packs = contents.packs.all();
  await background.finish();
  expect(packs).toHaveLength(2);
  expect(contents.packs.all()).toEqual(packs);
});

it('gives back the room of members that have gone', async () => {
  const { store, archives, contents, background, addTexts } = await openFiles();
  const files = addTexts(20);
  await background.finish();
  for (const { archive } of files.splice(4)) archives.remove(archive, 1);
  await background.finish();
  expect(contents.packs.all()).toMatchObject([[files[0]!.pack(), { bytes: 12_000, liveBytes: 12_000 }]]);
  expect(store.segments.fileBytes()).toBeLessThan(12_000);
  expect(files.every(({ isIntact }) => isIntact())).toBe(true);
  for (const { archive } of files) archives.remove(archive, 1);
  expect([contents.packs.all(), store.segments.fileBytes()]).toEqual([[], 0]);
});

it('fails only the members of a damaged pack, and goes on packing', async () => {
  const { store, archives, background, addTexts } = await openFiles();
  const [dropped, ...lost] = addTexts(4);
  await background.finish();
  const file = join(store.folder, 'files', readdirSync(join(store.folder, 'files'))[0]!);
  removeParity(store.folder);
  writeFileSync(file, readFileSync(file).fill(0, 100, 110));
  store.dropCaches();
  archives.remove(dropped!.archive, 1);
  const later = addTexts(4, 'later');
  await background.finish();
  for (const { isIntact } of lost) expect(isIntact).toThrow(expect.objectContaining({ code: 'DAMAGED' }));
  expect(later.every(({ pack, isIntact }) => pack() && isIntact())).toBe(true);
  expect(background.pending).toBe(0);
});

it('leaves out a member that is stored in another way while its pack is compressed', async () => {
  const { store, contents } = await openArchives();
  const [loose, worker] = [new Loose(contents), new WorkerClient()];
  onTestFinished(() => worker.close());
  const [base, delta] = store.transact(() => {
    const node = contents.addBytes(hexText(3000));
    const pieces = Array.from({ length: 20 }, (_, i) => ({ node, offset: 140 * i, length: 100 }));
    return [node, contents.add(viewOf(contents, pieces))] as const;
  });
  for (const node of [base, delta]) {
    contents.pin(node);
    loose.add(node, 'group');
  }
  const bytes = contents.bytes(delta);

  const packing = new Packer(contents, loose, worker).step(effortFor(0));
  store.transact(() => contents.rewrite(delta, store.segments.create(bytes)));
  await packing;
  expect(contents.bytes(delta)).toEqual(bytes);
  expect(contents.packs.get(packOf(contents.get(base).data)!)?.liveBytes).toBe(3000);
});
