import { expect, test } from 'vitest';
import { foldSummary } from '../../src/cli/output/fold.js';
import { type HistoryRequest, pathHistory } from '../../src/daemon/path-history.js';
import { lazyClone } from '../support/eviction.js';
import { Bucket, Device } from '../support/remotes.js';
import { Tree } from '../support/stores.js';

/** The label of each fold, and the path of each other change, without repeats. */
async function listed({ volume }: Tree, request: Partial<HistoryRequest> = {}) {
  const { changes } = await pathHistory(volume, { path: '', fold: true, ...request });
  const labels = changes!.map(({ path, folded }) =>
    folded ? `<${foldSummary(folded.fold, folded.count).split('  ')[0]}>` : path,
  );
  return [...new Set(labels)];
}

function fill(tree: Tree, ignored = 'deps/\n*.o\n') {
  for (const folder of ['p', 'p/.git', 'p/deps', 'p/src']) tree.mkdir(folder);
  tree.write('p/.gitignore', ignored);
  tree.write('p/src/.gitignore', '!keep.o\n');
  for (const path of ['src/keep.o', 'a.o', 'src/b.o', '.git/HEAD', 'deps/x', 'deps/y.o']) tree.write(`p/${path}`, '1');
  return tree;
}

const OWN = ['p', 'p/src', 'p/.gitignore', 'p/src/.gitignore', 'p/src/keep.o'];
const FOLDS = ['<*.o in p/>', '<p/.git/>', '<p/deps/>'];

test('.git and what .gitignore names are a line each, which is what the limit counts', async () => {
  const tree = fill(await Tree.open());
  expect(await listed(tree)).toEqual([...OWN, ...FOLDS]);
  expect(await listed(tree, { limit: 4 })).toEqual(['p/src/keep.o', ...FOLDS]);
  expect(await listed(tree, { path: 'p/deps' })).toEqual(['p/deps/x', 'p/deps/y.o']);
  tree.move('p/deps/x', 'p/mine');
  expect((await pathHistory(tree.volume, { path: '', fold: true })).changes!.at(-1)!.path).toMatch(/deps\/x|mine/);
});

test('a deleted .gitignore folds what came before and what is gone, but no new work', async () => {
  const tree = fill(await Tree.open());
  tree.remove('p/.gitignore');
  tree.write('p/deps/new', '1');
  expect(await listed(tree)).toEqual([...OWN, ...FOLDS, 'p/deps/new']);
  tree.remove('p');
  expect((await listed(tree)).sort()).toEqual([...OWN, ...FOLDS].sort());
});

test('a .gitignore that is too large folds nothing', async () => {
  const tree = fill(await Tree.open(), `deps/\n#${'x'.repeat(1 << 20)}\n`);
  expect(await listed(tree)).toEqual(expect.arrayContaining(['p/deps/x', '<p/.git/>']));
});

test('an evicted .gitignore is fetched, or done without', async () => {
  const bucket = await Bucket.create();
  const device = await Device.join(bucket);
  fill(device.tree);
  await device.push();
  const [online, offline] = [await lazyClone(bucket), await lazyClone(bucket)];
  offline.intercept = () => Promise.reject(new Error('no network'));
  expect(await listed(offline.tree)).toContain('p/deps/x');
  await expect.poll(() => listed(online.tree), { timeout: 60_000 }).toContain('<p/deps/>');
});

test('exclusions count from the given path, and apply before the limit', async () => {
  const tree = fill(await Tree.open());
  const request = { path: 'p', fold: false, exclude: ['/deps', '.git'], limit: 1 };
  expect(await listed(tree, request)).toEqual(['p/src/b.o']);
  const { names } = await pathHistory(tree.volume, request);
  expect(names!.map(({ name }) => name)).toEqual(['.gitignore', 'a.o', 'src']);
});
