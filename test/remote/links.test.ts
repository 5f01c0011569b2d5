import { expect, it } from 'vitest';
import { Catalog } from '../../src/remote/catalog.js';
import { LINKS_NAME_LOG } from '../../src/remote/format/links.js';
import { Bucket, converge, Device, listing, openTree, texts, URL } from '../support/remotes.js';
import { ME, type Tree } from '../support/stores.js';

const link = (tree: Tree, from: string, to: string) =>
  tree.fs.forget(tree.fs.link(tree.ino(from), ...tree.at(to), ME).ino, 1);

/** The files of a tree, each as its names. */
function files(tree: Tree) {
  const names = new Map<number, string[]>();
  for (const path of Object.keys(texts(tree))) names.set(tree.ino(path), [...(names.get(tree.ino(path)) ?? []), path]);
  for (const [ino, { length }] of names) expect(tree.fs.getattr(ino).nlink).toBe(length);
  return Array.from(names.values(), (paths) => paths.join(' '));
}

/** As `cp -p` to a temporary name, and `mv`. */
function copyOver(tree: Tree, from: string, to: string) {
  tree.write('tmp', tree.read(from));
  tree.fs.setattr(tree.ino('tmp'), { mtime: tree.fs.getattr(tree.ino(from)).mtime }, ME);
  tree.move('tmp', to);
}

/** Two devices that agree on a file with three names, two of which came by a pull. */
async function pair() {
  const a = await Device.join(await Bucket.create());
  a.tree.mkdir('d');
  a.tree.write('m', 'one');
  await a.push();
  const b = await Device.clone(a.bucket);
  for (const path of ['d/a', 'z']) link(a.tree, 'm', path);
  await converge(a, b);
  return [a, b] as const;
}

async function expectEverywhere(a: Device, b: Device, expected: string[]) {
  await a.push();
  await b.pull();
  expect(await b.push()).toMatchObject({ paths: 0 });
  await converge(a, b);
  const clones = [await Device.clone(a.bucket, a.status.device), await Device.clone(a.bucket, b.status.device)];
  for (const { tree } of [a, b, ...clones]) {
    expect(files(tree)).toEqual(expected);
    expect(listing(tree)).toEqual(listing(a.tree));
    expect((await tree.volume.check()).damage).toEqual([]);
  }
}

it('keeps hard links linked, on one inode, through edits by either device', async () => {
  const [a, b] = await pair();
  const ino = b.tree.ino('m');
  a.tree.write('z', 'two');
  await expectEverywhere(a, b, ['d/a m z']);
  expect(b.tree.ino('z')).toBe(ino);
  b.tree.write('d/a', 'three');
  b.tree.chmod('m', 0o600);
  await expectEverywhere(b, a, ['d/a m z']);
  expect(a.tree.past('m')).toEqual(['one', 'two', 'three']);
});

const stories: [string, (tree: Tree) => unknown, string[]][] = [
  ['its first name is deleted', (tree) => tree.remove('m'), ['d/a z']],
  ['its first name is renamed', (tree) => tree.move('m', 'n'), ['d/a n z']],
  ['a folder is renamed', (tree) => tree.move('d', 'e'), ['e/a m z']],
  ['a name is saved by rename', (tree) => [tree.write('t', 'two'), tree.move('t', 'm')], ['d/a z', 'm']],
  ['its first name becomes an exact copy', (tree) => copyOver(tree, 'm', 'm'), ['d/a z', 'm']],
  ['another name becomes an exact copy', (tree) => copyOver(tree, 'z', 'z'), ['d/a m', 'z']],
];
it.each(stories)('follows a file with hard links when %s', async (_, change, expected) => {
  const [a, b] = await pair();
  change(a.tree);
  await expectEverywhere(a, b, expected);
});

it('links exact copies only once they are linked where they were made', async () => {
  const a = await Device.join(await Bucket.create());
  a.tree.write('f', 'same');
  copyOver(a.tree, 'f', 'g');
  await a.push();
  const b = await Device.clone(a.bucket);
  expect(files(b.tree)).toEqual(['f', 'g']);
  link(a.tree, 'f', 'tmp');
  a.tree.move('tmp', 'g');
  await expectEverywhere(a, b, ['f g']);
});

it('makes a link to a file that is open for writing once that is closed', async () => {
  const [a, b] = await pair();
  const handle = b.tree.open('m');
  link(a.tree, 'm', 'new');
  await converge(a, b);
  expect(files(b.tree)).toEqual(['d/a m z', 'new']);
  b.tree.close(handle);
  await b.pull();
  expect(files(b.tree)).toEqual(['d/a m new z']);
});

it('clones hard links from a remote that is only for backup, which forgets their old paths', async () => {
  const a = new Device(await openTree(), await Bucket.create());
  await a.remotes.add({ url: URL }, a.bucket.key, false);
  a.tree.mkdir('d');
  a.tree.write('d/f', 'text');
  await a.push();
  for (const path of ['d/g', 'h']) link(a.tree, 'd/f', path);
  await a.push();
  a.tree.move('d', 'e');
  await a.collect();
  const { tree } = await Device.clone(a.bucket);
  expect(files(tree)).toEqual(['e/f e/g h']);
  expect(listing(tree, '.versions')).toEqual(listing(a.tree, '.versions'));
  const states = (await Catalog.read(a.bucket.open())).imageOf().statesOf(LINKS_NAME_LOG);
  expect(states.map(({ name }) => String(name))).toEqual(['e/f', 'e/g', 'h']);
});
