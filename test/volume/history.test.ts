import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ME, Tree } from '../support/stores.js';

async function withFolder() {
  const tree = await Tree.open();
  tree.mkdir('a');
  tree.mkdir('a/sub');
  for (const text of ['one', 'two']) tree.write('a/sub/f', text);
  return tree;
}

it('goes on with the history of a folder that is deleted and made again', async () => {
  const tree = await withFolder();
  tree.remove('a');
  tree.mkdir('a');
  tree.mkdir('a/sub');
  tree.write('a/sub/f', 'three');
  expect(tree.past('a/sub/f')).toEqual(['one', 'two', 'three']);
});

it("leaves a renamed folder's old name the history that it had then", async () => {
  const tree = await withFolder();
  tree.move('a', 'b');
  tree.write('b/sub/f', 'in b');
  tree.write('b/sub/g', 'new');
  expect([tree.list('.versions/a/sub'), tree.past('a/sub/f')]).toEqual([['f'], ['one', 'two']]);
  tree.mkdir('a');
  tree.mkdir('a/sub');
  tree.write('a/sub/f', 'in a');
  expect(tree.past('a/sub/f')).toEqual(['one', 'two', 'in a']);
  expect(tree.past('b/sub/f')).toEqual(['one', 'two', 'in b']);
});

it('adds one version to each name when a folder is renamed onto one with a history', async () => {
  const tree = await withFolder();
  tree.write('a/only-old', 'kept');
  tree.mkdir('new');
  tree.mkdir('new/sub');
  for (const text of ['draft', 'built']) tree.write('new/sub/f', text);
  tree.remove('a');
  tree.move('new', 'a');
  tree.write('a/sub/f', 'later');
  expect(tree.past('a/sub/f')).toEqual(['one', 'two', 'built', 'later']);
  expect(tree.past('new/sub/f')).toEqual(['draft', 'built']);
  expect(tree.past('a/only-old')).toEqual(['kept']);
});

it('is unchanged by moving a folder away and back', async () => {
  const tree = await withFolder();
  tree.move('a', 'b');
  tree.move('b', 'a');
  tree.write('a/sub/f', 'three');
  expect(tree.past('a/sub/f')).toEqual(['one', 'two', 'three']);
});

it('adds a version to both names when two files are exchanged', async () => {
  const tree = await Tree.open();
  tree.write('x', 'was x');
  tree.write('y', 'was y');
  tree.fs.rename(...tree.at('x'), ...tree.at('y'), 'exchange', ME);
  expect([tree.past('x'), tree.past('y')]).toEqual([
    ['was x', 'was y'],
    ['was y', 'was x'],
  ]);
});

it('keeps both histories when two folders are exchanged', async () => {
  const tree = await Tree.open();
  for (const name of ['x', 'y']) {
    tree.mkdir(name);
    tree.write(`${name}/f`, `was ${name}`);
  }
  tree.fs.rename(...tree.at('x'), ...tree.at('y'), 'exchange', ME);
  expect([tree.past('x/f'), tree.past('y/f')]).toEqual([
    ['was x', 'was y'],
    ['was y', 'was x'],
  ]);
});

it('does not pass the files that shared a temporary name on to one another', async () => {
  const tree = await Tree.open();
  for (const name of ['first', 'second']) {
    tree.write('tmp', name);
    tree.move('tmp', name);
  }
  expect([tree.list('.versions'), tree.past('second')]).toEqual([['first', 'second'], ['second']]);
  tree.write('tmp', 'ordinary');
  expect(tree.past('tmp')).toEqual(['first', 'second', 'ordinary']);
});

it('keeps what an open file held when its name is deleted', async () => {
  const tree = await Tree.open();
  const handle = tree.open('log');
  tree.fs.write(handle, 0, Buffer.from('never closed'), ME);
  tree.remove('log');
  tree.close(handle);
  expect(tree.past('log')).toEqual(['never closed']);
});

it("gives a file named as vim's probe a history once it holds something", async () => {
  const tree = await Tree.open();
  tree.write('4913', '');
  expect(tree.list('.versions')).toEqual([]);
  tree.write('4913', 'an invoice');
  expect(tree.past('4913')).toEqual(['an invoice']);
});

it('carries the whole history of a file that an editor saves by moving it to a backup', async () => {
  const tree = await Tree.open();
  tree.write('f', '0');
  for (const text of ['1', '2']) {
    tree.move('f', 'f~');
    tree.write('f', text);
    tree.remove('f~');
  }
  tree.move('f', 'g');
  expect(tree.past('g')).toEqual(['0', '1', '2']);
});

it('keeps temporary files apart even if one of that name was once deleted', async () => {
  const tree = await Tree.open();
  tree.write('tmp', 'failed');
  tree.remove('tmp');
  for (const name of ['a', 'b', 'c']) {
    tree.write('tmp', name);
    tree.move('tmp', name);
  }
  expect(tree.past('c')).toEqual(['c']);
});

it('only ever adds to the versions of a path, whatever is renamed', async () => {
  const tree = await Tree.open();
  const folders = ['d', 'e', 'g', 'd/s', 'e/s'];
  const files = folders.flatMap((folder) => [`${folder}/x`, `${folder}/y`]);
  const [folder, file] = [fc.constantFrom(...folders), fc.constantFrom(...files)];
  const step = fc.oneof(
    fc.tuple(fc.constantFrom('mkdir', 'mkdir', 'remove'), folder),
    fc.tuple(fc.constantFrom('write', 'write', 'write', 'remove'), file),
    fc.tuple(fc.constantFrom('move', 'replace', 'exchange'), folder, folder),
    fc.tuple(fc.constantFrom('move', 'exchange'), file, file),
  );
  let [runs, saves] = [0, 0];
  fc.assert(
    fc.property(fc.array(step, { minLength: 40, maxLength: 80 }), (steps) => {
      const root = `run${runs++}`;
      tree.mkdir(root);
      const seen = new Map<string, string[]>();
      for (const [kind, first, second] of steps) {
        const [a, b] = [`${root}/${first}`, `${root}/${second}`];
        try {
          if (kind === 'replace' && tree.find(a) && tree.find(b) && !a.startsWith(b)) tree.remove(b);
          if (kind === 'write') tree.write(a, `${saves++}`);
          else if (kind === 'exchange') tree.fs.rename(...tree.at(a), ...tree.at(b), 'exchange', ME);
          else if (kind === 'mkdir' || kind === 'remove') tree[kind](a);
          else tree.move(a, b);
        } catch (error) {
          expect((error as { code: string }).code).toMatch(/^(ENOENT|EEXIST|ENOTEMPTY|EINVAL)$/);
        }
        for (const path of files.map((name) => `${root}/${name}`)) {
          const [before, now] = [seen.get(path) ?? [], tree.find(`.versions/${path}`) ? tree.past(path) : []];
          expect(now.slice(0, before.length), path).toEqual(before);
          if (tree.find(path)) expect(now.at(-1), path).toBe(tree.text(path));
          seen.set(path, now);
        }
      }
    }),
    { seed: 5, numRuns: 80 },
  );
});
