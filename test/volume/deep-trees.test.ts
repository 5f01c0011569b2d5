/** Everything that walks a tree must cope with any depth, and with a tree that changes while the walk pauses. */
import { execFileSync } from 'node:child_process';
import { constants } from 'node:fs';
import { expect, it, onTestFinished, vi } from 'vitest';
import { TimeSlicer } from '../../src/async/time-slicer.js';
import { exportInPlace } from '../../src/copy/export-in-place.js';
import { comparePage, type Difference } from '../../src/daemon/comparison.js';
import { exportTree } from '../../src/plain/export.js';
import { ROOT_INODE } from '../../src/volume/file-system.js';
import { ME, temporaryFolder, Tree } from '../support/stores.js';

/** A chain of folders with one file at its end, which is saved before and after the tag `first`. */
async function deepTree(depth: number, name = 'd') {
  const tree = await Tree.open();
  let folder = ROOT_INODE;
  for (let i = 0; i < depth; i++) folder = tree.fs.mkdir(folder, name, 0o755, ME).ino;
  tree.close(tree.fs.create(folder, 'file', 0o644, constants.O_RDWR, ME).handle);
  const path = `${name}/`.repeat(depth) + 'file';
  tree.write(path, 'old');
  await tree.volume.history.tag('first');
  tree.write(path, 'newer');
  return { tree, path };
}

it('compares, logs, measures, checks, prunes and purges a tree 5,000 folders deep', async () => {
  const { tree, path } = await deepTree(5000);
  const { volume } = tree;
  const { differences } = await comparePage(volume, { path: '', from: { at: 'first' } });
  expect(differences).toMatchObject([{ path, from: { size: 3 }, to: { size: 5 } }]);
  expect(await volume.history.changes('', { limit: 1 })).toMatchObject([{ path, action: 'saved', size: 5 }]);
  expect(await volume.history.usage('')).toMatchObject([{ path, logicalBytes: 8 }]);
  expect(await volume.check()).toMatchObject({ files: 1, damage: [] });
  volume.configure({ 'keep-last': '9' });
  expect(await volume.prune()).toMatchObject({ versions: 0 });
  expect(await volume.purge('d')).toMatchObject({ kept: [{ path, reason: 'current' }] });
  expect(volume.history.versions(path)).toMatchObject([{ size: 5 }]);
});

it('counts long paths towards the size of a page of differences, and resumes where the page ended', async () => {
  const tree = await Tree.open();
  await tree.volume.history.tag('empty');
  let folder = ROOT_INODE;
  for (let i = 0; i < 400; i++) folder = tree.fs.mkdir(folder, 'n'.repeat(250), 0o755, ME).ino;
  const pages: Difference[][] = [];
  for (let after: string | undefined; pages.length === 0 || after !== undefined;) {
    const page = await comparePage(tree.volume, { path: '', from: { at: 'empty' }, after });
    pages.push(page.differences);
    after = page.next;
  }
  expect(pages.length).toBeGreaterThan(1);
  expect(pages.flat().map(({ path }) => (path.length + 1) / 251)).toEqual(Array.from({ length: 400 }, (_, i) => i + 1));
});

it('exports, also in place, a tree whose paths are too long for any system call', async () => {
  const { tree } = await deepTree(150, 'n'.repeat(40));
  const out = temporaryFolder();
  // Node's own removal goes by whole paths.
  onTestFinished(() => void execFileSync('find', [out, '-mindepth', '1', '-delete']));
  const files = (): string => execFileSync('find', [out, '-type', 'f', '-printf', '%d %s'], { encoding: 'utf8' });
  const at = tree.volume.history.moment('first');
  expect(await exportTree(tree.volume, '', out, { at })).toMatchObject({ files: 1, folders: 150, failed: 0 });
  expect(files()).toBe('151 3');
  expect(await exportInPlace(tree.volume, '', out, {})).toMatchObject({ files: 1, folders: 150, failed: 0 });
  expect(files()).toBe('151 5');
});

it.each([1, 2, 3, 4, 5, 6])('compares a tree that loses a folder during pause %i', async (count) => {
  const tree = await Tree.open();
  await tree.volume.history.tag('empty');
  tree.mkdir('d');
  for (const path of ['d/a', 'd/b', 'z']) tree.write(path, path);
  let pauses = 0;
  const pause = vi.spyOn(TimeSlicer.prototype, 'pause').mockImplementation(() => {
    if (++pauses === count) tree.remove('d');
    return undefined;
  });
  onTestFinished(() => pause.mockRestore());
  const { differences } = await comparePage(tree.volume, { path: '', from: { at: 'empty' } });
  expect(differences.at(-1)?.path).toBe('z');
});

it.each(['diff', 'export', 'export in place'])('stops %s when the volume is closed', async (command) => {
  const { tree } = await deepTree(3);
  const { volume } = tree;
  const out = temporaryFolder();
  let time = performance.now();
  // Every pause finds its slice used up.
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => (time += 10));
  onTestFinished(() => clock.mockRestore());
  const work = {
    diff: () => expect(comparePage(volume, { path: '', from: { at: 'first' } })).rejects.toThrow('being closed'),
    export: () => expect(exportTree(volume, '', out)).rejects.toThrow('is incomplete'),
    'export in place': () => expect(exportInPlace(volume, '', out, {})).rejects.toThrow('being closed'),
  }[command]!();
  await Promise.all([work, volume.close()]);
});
