import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { isShellReading } from '../../src/os/processes.js';
import { ROOT_INODE } from '../../src/volume/file-system.js';
import { ME, temporaryFolder, Tree } from '../support/stores.js';

/** A file that held `old`, holds `text`, and is open for reading. */
async function setUp(name: string, text: string, mode = 0o644) {
  const tree = await Tree.open();
  tree.write(name, 'old');
  tree.chmod(name, mode);
  tree.write(name, text);
  const handle = tree.open(name, constants.O_RDONLY);
  const seen = (): string => {
    const out = Buffer.alloc(100);
    return out.toString('latin1', 0, tree.fs.read(handle, 0, out));
  };
  return { tree, handle, seen, restore: () => tree.volume.history.restore(name, { version: 1 }) };
}

it.each([
  ['app', 'code', 0o755],
  ['libx.so.1', '\x7fELF code', 0o644],
  ['script', '#!/bin/sh', 0o644],
  ['build.sh', 'echo hello', 0o644],
])('leaves the reader of %s its bytes, and records an ordinary save', async (name, text, mode) => {
  const { tree, handle, seen, restore } = await setUp(name, text, mode);
  await restore();
  expect([seen(), tree.text(name), tree.past(name)]).toEqual([text, 'old', ['old', text, 'old']]);
  expect((await tree.volume.history.changes('')).map(({ action }) => action)).not.toContain('deleted');
  expect(await (await tree.afterKill()).volume.check()).toMatchObject({ files: 1, damage: [] });
  tree.fs.release(handle);
  expect(await tree.volume.check()).toMatchObject({ files: 1, damage: [] });
});

it('shows the change to the reader of a file that is not code', async () => {
  const { seen, restore } = await setUp('notes', 'text');
  await restore();
  expect(seen()).toBe('old');
});

it('keeps the hard links of a running file together', async () => {
  const { tree, seen, restore } = await setUp('app', 'code', 0o755);
  tree.fs.forget(tree.fs.link(tree.ino('app'), ROOT_INODE, 'alias', ME).ino, 1);
  await restore();
  expect([seen(), tree.text('alias'), tree.ino('alias')]).toEqual(['code', 'old', tree.ino('app')]);
  expect(tree.fs.getattr(tree.ino('app')).nlink).toBe(2);
});

it('keeps the inode of a script that is open for writing too', async () => {
  const { tree, restore } = await setUp('script', '#!/bin/sh');
  const writer = tree.open('script');
  await restore();
  tree.fs.write(writer, 3, Buffer.from('er'), ME);
  tree.close(writer);
  expect(tree.text('script')).toBe('older');
});

it('lets an edit go on using the number that a running file had', async () => {
  const { tree, seen } = await setUp('app', 'code', 0o755);
  const [ino, old] = [tree.ino('app'), tree.volume.history.find('app', { version: 1 })!];
  tree.volume.editor.edit({ program: 'test' }, (edit) => {
    edit.write(ino, old);
    edit.setAttributes(ino, { mode: constants.S_IFREG | 0o700 });
    edit.link(ino, { folder: ROOT_INODE, name: 'alias' });
  });
  expect([seen(), tree.text('alias'), tree.fs.getattr(tree.ino('app')).mode & 0o777]).toEqual(['code', 'old', 0o700]);
});

it.each(['sh', 'bash'])('tells the script of %s from a file that the script has opened', async (shell) => {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'script'), 'exec 3<data\necho ready\nread line\n');
  writeFileSync(join(folder, 'data'), '');
  const child = spawn(shell, ['script'], { cwd: folder });
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  const reads = (name: string): boolean => isShellReading(child.pid!, statSync(join(folder, name)).ino);
  expect([reads('script'), reads('data')]).toEqual([true, false]);
});
