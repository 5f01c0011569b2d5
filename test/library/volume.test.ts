import { chownSync, createReadStream, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { Volume } from '../../src/index.js';
import { needsRoot } from '../support/programs.js';
import { copyAsIfKilled, noise, temporaryFolder, Tree } from '../support/stores.js';

async function open(folder = temporaryFolder(), options = {}) {
  const volume = await Volume.open(folder, { create: true, ...options });
  onTestFinished(() => volume.close());
  return { volume, folder };
}

const past = async (volume, path) =>
  Promise.all(
    (await volume.versions(path)).map(async ({ number }) => String(await volume.readFile(path, { version: number }))),
  );

const fails = (promise, code, message = '') =>
  expect(promise).rejects.toMatchObject({ name: 'YoreError', code, message: expect.stringContaining(message) });

test('each write is a version, unless nothing changed, and a mount sees the same', async () => {
  const { volume, folder } = await open();
  for (const text of ['one', 'two', 'two', '', 'três']) await volume.writeFile('a/b/é.txt', text);
  expect(await past(volume, '/a/./b/é.txt')).toEqual(['one', 'two', '', 'três']);
  expect(String(await volume.readFile('a/b/é.txt', { version: 'previous' }))).toBe('');
  expect(await volume.check()).toEqual([]);
  await volume.close();
  const tree = await Tree.open(folder);
  expect(tree.past(Buffer.from('a/b/é.txt').toString('latin1'))).toEqual(['one', 'two', '', 'três']);
  expect(tree.fs.getattr(tree.ino('a/b')).nlink).toBe(2);
});

test('a write survives a kill once it has resolved', async () => {
  const { volume, folder } = await open();
  await volume.writeFile('f', 'kept');
  const after = await open(copyAsIfKilled(folder));
  expect(await past(after.volume, 'f')).toEqual(['kept']);
});

test('a moment is a date, a tag or a time, for files and folders', async () => {
  const { volume } = await open();
  await volume.writeFile('d/f', 'old', { mode: 0o600 });
  const [{ time }] = await volume.versions('d/f');
  await volume.tag('über');
  await expect.poll(() => Date.now()).toBeGreaterThan(time.getTime() + 1);
  await volume.writeFile('d/f', 'newer');
  await volume.writeFile('d/g', 'g');
  for (const at of [time, 'über']) {
    expect(String(await volume.readFile('d/f', { at }))).toBe('old');
    expect(await volume.list('d', { at })).toMatchObject([{ name: 'f', kind: 'file', size: 3, mode: 0o600 }]);
  }
  expect(await volume.list('d')).toMatchObject([
    { name: 'f', size: 5, mode: 0o600 },
    { name: 'g', mode: 0o644 },
  ]);
  await fails(volume.readFile('d/f', { at: '2h' }), 'ENOENT', 'did not exist then');
  await volume.restore('', { at: 'über' });
  expect(await past(volume, 'd/f')).toEqual(['old', 'newer', 'old']);
  expect((await volume.list('d')).map(({ name }) => name)).toEqual(['f']);
});

test('history follows a rename, and outlives the file', async () => {
  const { volume } = await open();
  await volume.writeFile('a', '1');
  await volume.writeFile('a', '2');
  await volume.makeFolder('x/y');
  await volume.rename('a', 'x/y/b');
  await fails(volume.remove('x/y'), 'ENOTEMPTY', 'x/y');
  await volume.remove('x/y/b');
  await volume.remove('x/y');
  expect(await past(volume, 'x/y/b')).toEqual(['1', '2']);
  expect(await volume.list()).toMatchObject([{ name: 'x', kind: 'folder', size: 0 }]);
  expect(await volume.check()).toEqual([]);
});

test('.yoreignore and settings apply', async () => {
  const { volume } = await open(undefined, { settings: { method: 'forward' } });
  await volume.writeFile('kept.log', 'x');
  await volume.writeFile('.yoreignore', '*.log\n');
  await volume.writeFile('new.log', 'x');
  await fails(volume.versions('new.log'), 'ENOENT');
  await volume.writeFile('.yoreignore', '');
  await volume.writeFile('new.log', 'y');
  expect(await past(volume, 'new.log')).toEqual(['x', 'y']);
  await fails(Volume.open(temporaryFolder(), { create: true, settings: { method: 'sideways' } }), 'USAGE');
});

test('names that are not UTF-8 stay apart', async () => {
  const { volume } = await open();
  for (const byte of [0xe8, 0xe9]) await volume.writeFile(Uint8Array.of(byte), `${byte}`);
  const read = (await volume.list()).map(async ({ nameBytes }) => String(await volume.readFile(nameBytes)));
  expect(await Promise.all(read)).toEqual(['232', '233']);
});

test('a large file goes in and out in pieces, before and after compacting', async () => {
  const { volume } = await open();
  const pieces = [noise(3_000_000, 1), noise(10, 2), noise(2_500_000, 3)];
  await volume.writeFile('big', pieces);
  await volume.writeFile('big', pieces.toReversed());
  await volume.compact();
  expect((await buffer(volume.readChunks('big', { version: 1 }))).equals(Buffer.concat(pieces))).toBe(true);
  expect((await volume.readFile('big')).equals(Buffer.concat(pieces.toReversed()))).toBe(true);
});

test.each(['its source fails', 'the volume is closed'])('a write changes nothing if %s midway', async (event) => {
  const { volume, folder } = await open();
  await volume.writeFile('f', 'whole');
  async function* source() {
    yield noise(2_000_000);
    if (event === 'its source fails') throw new Error('cut off');
    await volume.close();
    yield noise(10);
  }
  await expect(volume.writeFile('f', source())).rejects.toThrow(/cut off|closed/);
  await volume.close();
  expect(await past((await open(folder)).volume, 'f')).toEqual(['whole']);
  expect(readdirSync(join(folder, 'files'))).toEqual([]);
});

test.each([
  ['is idle', 0],
  ['has fallen behind its disk', 4500],
])('calls that are not awaited keep their order and their bytes, when the store %s', async (_, fillers) => {
  const { volume, folder } = await open();
  const calls = Array.from({ length: fillers }, (_, i) => volume.writeFile(`many/${i}`, noise(2000, i)));
  const reused = noise(3_000_000);
  calls.push(volume.writeFile('a', reused));
  reused.fill(0);
  calls.push(volume.writeFile('a', 'last'), volume.rename('a', 'b'));
  const [seen] = await Promise.all([volume.readFile('b'), ...calls, volume.close()]);
  expect(String(seen)).toBe('last');
  expect((await (await open(folder)).volume.readFile('b', { version: 1 })).equals(noise(3_000_000))).toBe(true);
});

test('a write that is refused lets go of its stream', async () => {
  const stream = createReadStream(import.meta.filename);
  await fails((await open()).volume.writeFile('../f', stream), 'EINVAL');
  expect(stream.destroyed).toBe(true);
});

test('closing cuts long work short', async () => {
  const { volume } = await open();
  await volume.writeFile('f', noise(10_000));
  await Promise.all([fails(volume.compact(), 'EBADF'), volume.close()]);
});

test('a restore names what retention has made impossible', async () => {
  const { volume, folder } = await open(undefined, { settings: { 'keep-last': '1' } });
  await volume.writeFile('f', 'old');
  const [{ time }] = await volume.versions('f');
  await expect.poll(() => Date.now()).toBeGreaterThan(time.getTime() + 1);
  await volume.writeFile('f', 'new');
  await volume.close();
  const core = (await Tree.open(folder)).volume;
  await core.prune();
  await core.close();
  const again = (await open(folder)).volume;
  expect(await again.restore('', { at: time })).toEqual({ skipped: ['f'], approximate: [] });
  expect(String(await again.readFile('f'))).toBe('new');
});

test('bad input is refused, and nothing changes', async () => {
  const { volume, folder } = await open();
  await volume.writeFile('d/f', 'x');
  await fails(volume.writeFile('d', 'x'), 'EISDIR');
  await fails(volume.writeFile('d/f/g', 'x'), 'ENOTDIR', 'd/f is not a folder');
  await fails(volume.writeFile('../f', 'x'), 'EINVAL', '..');
  await fails(volume.writeFile('', 'x'), 'EINVAL', 'top');
  await fails(volume.writeFile('\ud800', 'x'), 'EINVAL', 'surrogate');
  await fails(volume.writeFile('n'.repeat(256), 'x'), 'ENAMETOOLONG', 'nnn');
  await fails(volume.writeFile('d/.versions/f', 'x'), 'EROFS', 'history');
  await fails(volume.rename('d/f', '.versions'), 'EROFS');
  await fails(volume.rename('d', 'd/inside'), 'EINVAL');
  for (const data of [undefined, null, 5, {}, [5]]) await fails(volume.writeFile('d/f', data), 'EINVAL', 'expected');
  await fails(volume.readFile('d/f', { at: new Date(NaN) }), 'EINVAL');
  await fails(volume.readFile('d/f', { version: 9 }), 'ENOENT', 'no version 9');
  for (const when of ['utf8', {}, { at: '1h', version: 1 }]) await fails(volume.readFile('d/f', when), 'EINVAL');
  await fails(volume.readFile('d'), 'EISDIR');
  await fails(volume.list('d/f'), 'ENOTDIR');
  await fails(Volume.open(folder), 'STORE_IN_USE');
  expect(await past(volume, 'd/f')).toEqual(['x']);
  await volume.close();
  await fails(volume.list(), 'EBADF');
  await fails(Volume.open(folder, { readOnly: true, settings: { method: 'forward' } }), 'EROFS');
  const readOnly = (await open(folder, { readOnly: true })).volume;
  for (const change of [readOnly.writeFile('g', ''), readOnly.remove('d/f'), readOnly.tag('t')])
    await fails(change, 'EROFS');
});

test("root does not open another user's store, where it would leave files of its own", async (context) => {
  needsRoot(context);
  const folder = temporaryFolder();
  chownSync(folder, 1234, 1234);
  await fails(Volume.open(folder, { create: true }), 'EACCES', 'user 1234');
  expect(readdirSync(folder)).toEqual([]);
});
