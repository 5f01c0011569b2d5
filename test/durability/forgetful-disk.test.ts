import { basename, join } from 'node:path';
import { expect, test } from 'vitest';
import type { Disk } from '../../src/store/disk.js';
import type { Store } from '../../src/store/store.js';
import { ForgetfulDisk, hastyDisk, type Image, restore, type Survives } from '../support/disks.js';
import { noise, openStore, temporaryFolder, Tree } from '../support/stores.js';
import { stateOf, type Step, WORKLOAD } from '../support/workload.js';
import { internalsOf } from '../support/internals.js';

function byChance(): Survives {
  const coins = noise(100_003);
  let tossed = 0;
  return () => coins[tossed++ % coins.length]! < 200;
}

const CUTS: Record<string, Survives> = {
  'all that is unsynced': () => false,
  'all that is unsynced, but for removals': (what) => what === 'removal',
  'unsynced segment files, and keeps the journal': (_, path) => !path.startsWith('files/'),
  'unsynced names, and keeps data': (what) => what !== 'name',
  'sectors and names at random': byChance(),
};

const PACK: Step = { name: 'compact', kind: 'sync', run: ({ volume }) => volume.compact() };

async function stateAfter(image: Image, create = false): Promise<string> {
  const tree = await Tree.open(restore(image, temporaryFolder()), { disk: hastyDisk, create });
  const state = stateOf(tree);
  // A cut that was taken for damage would leave the volume read-only.
  tree.mkdir('writable');
  // Nor may it pass for a failing disk.
  const { store } = internalsOf(tree.volume);
  await store.scrub();
  await tree.volume.close();
  expect(store.faults.list()).toEqual([]);
  return state;
}

function isSame(a: Image, b: Image): boolean {
  return a.size === b.size && [...a].every(([path, bytes]) => (bytes ? b.get(path)?.equals(bytes) : b.has(path)));
}

test.each(Object.entries(CUTS))(
  'a cut at any moment leaves a past state, no older than the last fsync, if it takes %s',
  async (_, survives) => {
    const folder = temporaryFolder();
    const disk = new ForgetfulDisk(folder);
    const states: string[] = [];
    const cuts: { image: Image; oldest: number; during: string }[] = [];
    let [oldest, during] = [0, 'creation'];
    disk.onMoment = (): void => {
      const image = disk.cut(survives);
      if (cuts.length > 0 && isSame(cuts.at(-1)!.image, image)) cuts.pop();
      cuts.push({ image, oldest, during });
    };
    const tree = await Tree.open(folder, { disk });
    states.push(stateOf(tree));
    for (const step of [...WORKLOAD, PACK]) {
      during = step.name;
      await step.run(tree);
      if (step.kind !== 'partial') states.push(stateOf(tree));
      if (step.kind === 'sync') oldest = states.length - 1;
      disk.onMoment();
    }
    disk.onMoment = (): void => undefined;

    expect(cuts.length).toBeGreaterThan(10);
    for (const cut of cuts) {
      expect(states.slice(cut.oldest), `cut during ${cut.during}`).toContain(
        await stateAfter(cut.image, cut.during === 'creation'),
      );
    }
  },
);

test('a cut during the recovery from a kill loses nothing synced, and after it nothing at all', async () => {
  const folder = temporaryFolder();
  const disk = new ForgetfulDisk(folder);
  const tree = await Tree.open(folder, { disk });
  tree.mkdir('d');
  tree.write('d/large', noise(200_000));
  const before = stateOf(tree);
  await tree.fs.sync(tree.ino('d'));
  tree.write('d/large', noise(200_000, 1));
  const after = stateOf(tree);
  // Letting go of the database without a checkpoint is what a kill does. The disk's cache lives on.
  const { store } = internalsOf(tree.volume);
  store['committer']['closed'] = true;
  await store['recovered'].database.close();

  const images: Image[] = [];
  disk.onMoment = (): void => void images.push(disk.cut((what) => what === 'removal'));
  await Tree.open(folder, { disk });
  disk.onMoment();
  disk.onMoment = (): void => undefined;
  expect(await stateAfter(images.pop()!)).toBe(after);
  for (const image of images) expect([before, after]).toContain(await stateAfter(image));
});

/** A store that was opened before, and the calls that it makes from now on. */
async function watchReopened(): Promise<{ store: Store; calls: string[] }> {
  const folder = join(temporaryFolder(), 'store');
  const calls: string[] = [];
  const disk: Disk = {
    ...hastyDisk,
    writeBatch: (write) => write().then(() => void calls.push('batch')),
    syncPath: (path) => hastyDisk.syncPath(path).then(() => void calls.push(`sync ${basename(path)}`)),
    remove: (path) => (calls.push('remove'), hastyDisk.remove(path)),
  };
  await (await openStore(folder, { disk })).close();
  const store = await openStore(folder, { disk });
  calls.length = 0;
  return { store, calls };
}

test("a checkpoint syncs the names of the new journal and of LevelDB's files before the old journal goes", async () => {
  const { store, calls } = await watchReopened();
  store.newNode();
  await store.checkpoint();
  expect(calls).toEqual(['sync store', 'batch', 'sync db', 'remove']);
});

test("the first fsync covers the journal's name, which a killed recovery may have left unsynced", async () => {
  const { store, calls } = await watchReopened();
  store.newNode();
  await store.sync();
  expect(calls).toEqual(['sync store']);
});
