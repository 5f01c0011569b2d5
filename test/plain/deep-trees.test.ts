import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { FolderCursor } from '../../src/plain/folder-cursor.js';
import { Folder } from '../../src/plain/folder.js';
import { PlainCopy } from '../../src/plain/plain-copy.js';
import { temporaryFolder, Tree } from '../support/stores.js';

const TIMEOUT_MS = 120_000;
/** Far fewer than the levels of any tree here. */
const FEW_FOLDERS = 40;

/** A plain folder with a chain of `depth` folders, and the file `leaf` in the innermost. */
async function deepFolder(depth: number, name: string) {
  const dir = join(temporaryFolder(), 'dir');
  fs.mkdirSync(dir);
  // Node cannot remove a path that is longer than PATH_MAX.
  onTestFinished(() => void execFileSync('rm', ['-rf', dir]));
  const root = Folder.open(dir);
  onTestFinished(() => root.close());
  const cursor = new FolderCursor(root);
  let path = '';
  for (let level = 0; level < depth; level++) {
    fs.mkdirSync(cursor.open(path).at(name));
    path += level === 0 ? name : `/${name}`;
  }
  fs.writeFileSync(cursor.open(path).at('leaf'), 'plain');
  cursor.close();
  const tree = await Tree.open();
  const mount = async (signal?: AbortSignal) => {
    const plain = new PlainCopy(dir, undefined, signal);
    onTestFinished(() => plain.close());
    await plain.attach(tree.volume);
    return plain;
  };
  const read = (folder: string) => root.within(folder, (inner) => fs.readFileSync(inner.at('leaf'), 'utf8'));
  return { dir, path, tree, mount, read };
}

/** Counts the folders that are opened from now on and not closed, and fails an open beyond `limit` with EMFILE. */
function limitOpenFolders(limit: number) {
  const open = Folder.open.bind(Folder);
  const opened = new Set<Folder>();
  const closing = vi.spyOn(Folder.prototype, 'close');
  const stillOpen = () => {
    for (const folder of closing.mock.contexts) opened.delete(folder as Folder);
    closing.mockClear();
    return opened.size;
  };
  const opening = vi.spyOn(Folder, 'open').mockImplementation((path) => {
    if (stillOpen() >= limit) throw Object.assign(new Error('EMFILE'), { code: 'EMFILE' });
    const folder = open(path);
    opened.add(folder);
    return folder;
  });
  const lift = () => [opening, closing].forEach((spy) => spy.mockRestore());
  onTestFinished(lift);
  return { stillOpen, lift };
}

test('imports thousands of levels, and their deletion, with few descriptors', { timeout: TIMEOUT_MS }, async () => {
  const { dir, path, tree, mount } = await deepFolder(2100, 'd');
  fs.writeFileSync(join(dir, 'stays'), '');
  const { stillOpen } = limitOpenFolders(FEW_FOLDERS);
  await mount();
  expect([tree.text(`${path}/leaf`), stillOpen()]).toEqual(['plain', 1]);
  execFileSync('rm', ['-rf', join(dir, 'd')]);
  await mount();
  expect(tree.list()).toEqual(['stays']);
});

test('writes back paths longer than PATH_MAX with few descriptors', { timeout: TIMEOUT_MS }, async () => {
  const name = 'n'.repeat(50);
  const { dir, path, tree, mount, read } = await deepFolder(100, name);
  limitOpenFolders(FEW_FOLDERS);
  const plain = await mount();
  const writeBack = async () => expect(await plain.writeBack()).toMatchObject({ isComplete: true });
  tree.write(`${path}/leaf`, 'edited');
  tree.mkdir(`${path}/new`);
  tree.write(`${path}/new/leaf`, 'new');
  await writeBack();
  expect([await read(path), await read(`${path}/new`)]).toEqual(['edited', 'new']);
  tree.move(name, 'moved');
  await writeBack();
  expect(await read(path.replace(name, 'moved'))).toBe('edited');
  tree.remove('moved');
  await writeBack();
  expect(fs.readdirSync(dir)).toEqual([]);
});

test('refuses a folder, and changes nothing, if descriptors run out all the same', async () => {
  const { path, tree, mount, read } = await deepFolder(10, 'd');
  const { lift } = limitOpenFolders(5);
  await expect(mount()).rejects.toThrow(/too many open files.*\nNothing was changed/);
  lift();
  expect([tree.list(), await read(path)]).toEqual([[], 'plain']);
});

test('a cancelled import closes its folders, and the next one goes on', { timeout: TIMEOUT_MS }, async () => {
  const { path, tree, mount } = await deepFolder(300, 'd');
  const { stillOpen } = limitOpenFolders(FEW_FOLDERS);
  const controller = new AbortController();
  const edit = tree.volume.editor.edit.bind(tree.volume.editor);
  vi.spyOn(tree.volume.editor, 'edit').mockImplementation((options, work) => {
    if (tree.volume.trees.find('d/d')) controller.abort(new YoreError('ECANCELED'));
    return edit(options, work);
  });
  await expect(mount(controller.signal)).rejects.toMatchObject({ code: 'ECANCELED' });
  expect([tree.volume.trees.find(path), stillOpen()]).toEqual([undefined, 1]);
  await mount();
  expect(tree.text(`${path}/leaf`)).toBe('plain');
});
