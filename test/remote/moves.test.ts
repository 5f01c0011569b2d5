import { describe, expect, it, vi } from 'vitest';
import { Hints } from '../../src/remote/state/hints.js';
import { inspect, work } from '../support/in-folder.js';
import { needsPrograms } from '../support/programs.js';
import { Bucket, converge, Device, listing, texts } from '../support/remotes.js';
import { ME, type Tree } from '../support/stores.js';

/** Two devices that agree on a folder `d`. */
async function pair() {
  const a = await Device.join(await Bucket.create());
  for (const folder of ['d', 'd/sub', 'other']) a.tree.mkdir(folder);
  for (const text of ['one', 'two']) for (const path of ['d/f', 'd/sub/g']) a.tree.write(path, `${path} ${text}`);
  a.tree.fs.symlink(...a.tree.at('d/link'), 'f', ME);
  a.tree.write('.yoreignore', '*.o\n/d/secret\n');
  await a.push();
  return [a, await Device.clone(a.bucket)] as const;
}

async function agreed(a: Device, b: Device) {
  await converge(a, b);
  expect(listing(b.tree)).toEqual(listing(a.tree));
  expect([a.status.unpulled, b.status.unpulled]).toEqual([0, 0]);
  expect((await b.tree.volume.check()).damage).toEqual([]);
  const { '.yoreignore': rules, ...files } = texts(b.tree);
  expect(rules).toBeDefined();
  return files;
}

const inodes = (tree: Tree, folder: string) => ['', '/f', '/link', '/sub/g'].map((path) => tree.ino(folder + path));

describe('a renamed folder keeps its inodes and histories on the other device', () => {
  const stories: [string, string, (device: Device) => unknown][] = [
    ['in place', 'e', ({ tree }) => tree.move('d', 'e')],
    ['into a new folder', 'x/y/e', ({ tree }) => [tree.mkdir('x'), tree.mkdir('x/y'), tree.move('d', 'x/y/e')]],
    ['into a renamed folder', 'x/e', ({ tree }) => [tree.move('other', 'x'), tree.move('d', 'x/e')]],
    ['twice', 'e', async (a) => [a.tree.move('d', 'x'), await a.push(), a.tree.move('x', 'e')]],
    ['before a collection', 'e', async (a) => [a.tree.move('d', 'e'), await a.collect()]],
  ];
  it.each(stories)('%s', async (_, to, rename) => {
    const [a, b] = await pair();
    const [before, versions] = [inodes(b.tree, 'd'), b.tree.list('.versions/d/f')];
    await rename(a);
    await a.push();
    await b.pull();
    expect(inodes(b.tree, to)).toEqual(before);
    expect(b.tree.list(`.versions/${to}/f`)).toEqual(versions);
    expect(await b.push()).toMatchObject({ paths: 0 });
    await agreed(a, b);
  });

  it('to a name that has a history of its own', async () => {
    const [a, b] = await pair();
    a.tree.write('other/f', 'earlier');
    await converge(a, b);
    a.tree.remove('other');
    await converge(a, b);
    const before = inodes(b.tree, 'd');
    a.tree.move('d', 'other');
    await a.push();
    await b.pull();
    expect(inodes(b.tree, 'other')).toEqual(before);
    expect(b.tree.past('other/f')).toEqual(['earlier', 'd/f two']);
    expect(await b.push()).toMatchObject({ paths: 0 });
  });

  it('with the edits, deletions and moves that came with it', async () => {
    const [a, b] = await pair();
    const before = ['d/f', 'd/sub/g'].map((path) => b.tree.ino(path));
    a.tree.move('d', 'e');
    a.tree.write('e/f', 'three');
    a.tree.write('e/new', 'new');
    a.tree.remove('e/link');
    a.tree.move('e/sub', 'other/out');
    expect(await agreed(a, b)).toEqual({ 'e/f': 'three', 'e/new': 'new', 'other/out/g': 'd/sub/g two' });
    expect(['e/f', 'other/out/g'].map((path) => b.tree.ino(path))).toEqual(before);
    expect(b.tree.past('e/f')).toEqual(['d/f one', 'd/f two', 'three']);
  });

  it('when the pull is cut short just after the rename, and a push comes next', async () => {
    const [a, b] = await pair();
    const before = inodes(b.tree, 'd');
    a.tree.move('d', 'e');
    a.tree.write('e/f', 'three');
    await a.push();
    const begun = vi.spyOn(Hints.prototype, 'begunMoves').mockReturnValueOnce([]);
    begun.mockImplementationOnce(() => expect.unreachable('cut'));
    await expect(b.pull()).rejects.toThrow('cut');
    begun.mockRestore();
    b.tree.write('e/sub/g', 'by b');
    expect(await b.push()).toMatchObject({ paths: 1 });
    expect(await agreed(a, b)).toEqual({ 'e/f': 'three', 'e/sub/g': 'by b' });
    expect(inodes(b.tree, 'e')).toEqual(before);
  });
});

describe('a renamed folder converges', () => {
  const RENAMED = { 'e/f': 'd/f two', 'e/sub/g': 'd/sub/g two' };
  const stories: [string, (tree: Tree) => unknown, Record<string, string>][] = [
    ['an edit', (tree) => tree.write('d/f', 'by b'), { ...RENAMED, 'd/f': 'by b' }],
    ['a new file', (tree) => tree.write('d/sub/new', 'by b'), { ...RENAMED, 'd/sub/new': 'by b' }],
    ['a deletion', (tree) => tree.remove('d/f'), RENAMED],
    ['the same rename', (tree) => tree.move('d', 'e'), RENAMED],
    ['another rename', (tree) => tree.move('d', 'x'), { ...RENAMED, 'x/f': 'd/f two', 'x/sub/g': 'd/sub/g two' }],
    ['a folder of its new name', (tree) => [tree.mkdir('e'), tree.write('e/n', 'n')], { ...RENAMED, 'e/n': 'n' }],
  ];
  describe.each(['pushed', 'unpushed'])('with a concurrent change that is %s', (state) => {
    it.each(stories)('%s', async (_, change, files) => {
      const [a, b] = await pair();
      change(b.tree);
      if (state === 'pushed') await b.push();
      a.tree.move('d', 'e');
      await a.push();
      await b.pull();
      expect(await agreed(a, b)).toEqual(files);
    });
  });
});

it('takes ignored files along with a renamed folder, unless they would then be pushed', async () => {
  for (const [name, folder] of Object.entries({ 'x.o': 'e', secret: 'd' })) {
    const [a, b] = await pair();
    b.tree.write(`d/${name}`, 'mine');
    a.tree.move('d', 'e');
    await converge(a, b);
    expect(b.tree.text(`${folder}/${name}`)).toBe('mine');
    expect(Object.values(texts(a.tree))).not.toContain('mine');
  }
});

it('renames a folder whose repository and database have only been read here', async (context) => {
  for (const program of ['git', 'sqlite3']) needsPrograms(context, program);
  const a = await Device.join(await Bucket.create());
  const commit = (name: string) => `echo ${name} > ${name}; git add ${name}; git commit -qm ${name}`;
  const create = `sqlite3 app.db 'pragma journal_mode=wal; create table t(x)'`;
  await work(a.tree, `mkdir d; cd d; git init -q --template= .; ${commit('one')}; ${create}`);
  await a.push();
  const b = await Device.clone(a.bucket);
  await work(b.tree, 'cd d; git status; echo cache > app.db-shm');
  const ino = b.tree.ino('d/one');
  a.tree.move('d', 'e');
  await work(a.tree, `cd e; ${commit('two')}; sqlite3 app.db 'insert into t values(7)'`);
  await converge(a, b);
  expect([b.tree.list(), b.tree.ino('e/one')]).toEqual([['e'], ino]);
  const state = await inspect(
    b.tree,
    `cd e; git fsck; git status -suno; git log --format=%s; sqlite3 app.db 'select x from t'`,
  );
  expect(state.split('\n')).toEqual(['two', 'one', '7']);
});
