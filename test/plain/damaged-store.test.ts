import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { exportInPlace } from '../../src/copy/export-in-place.js';
import { repairFromAllSources } from '../../src/daemon/repair.js';
import { Folder } from '../../src/plain/folder.js';
import { type AttachOptions, PlainCopy } from '../../src/plain/plain-copy.js';
import { Records } from '../../src/plain/records.js';
import { withWriteBack } from '../../src/plain/unmounted.js';
import { pageKey } from '../../src/store/keys.js';
import { minorKey } from '../../src/store/keys.js';
import { Store } from '../../src/store/store.js';
import { repairStore } from '../../src/volume/check/repair.js';
import { entriesKey, inodeKey, timelineKey } from '../../src/volume/records/well-known-nodes.js';
import { spoil } from '../support/damage.js';
import { openTree } from '../support/remotes.js';
import { noise, temporaryFolder } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const [OLD, GOOD, NEW] = ['old', 'good', 'new'].map((seed) => noise(200_000, seed)) as [Buffer, Buffer, Buffer];
/** Failures then print a word, and not 200 kB. */
const label = (bytes: Buffer) =>
  Object.entries({ OLD, GOOD, NEW }).find(([, known]) => known.equals(bytes))?.[0] ?? `${bytes.length} other bytes`;

/** A plain folder and its store, with no kernel between them. */
async function imported(files: Record<string, Buffer | string>) {
  const dir = temporaryFolder();
  const at = (path: string) => join(dir, path);
  for (const [path, bytes] of Object.entries(files)) {
    fs.mkdirSync(join(at(path), '..'), { recursive: true });
    fs.writeFileSync(at(path), bytes);
  }
  let plain: PlainCopy;
  const pair = {
    dir,
    at,
    tree: await openTree(),
    async mount(options?: AttachOptions, folder = dir) {
      const opened = (plain = new PlainCopy(folder));
      onTestFinished(() => opened.close());
      return (await plain.attach(pair.tree.volume, options)).join('\n');
    },
    writeBack: async () => (await plain.writeBack())!,
    plain: (path: string) => (fs.existsSync(at(path)) ? label(fs.readFileSync(at(path))) : undefined),
    versions: (path: string) => pair.tree.versions(path).map(label),
    spoil: (bytes: Buffer) => spoil(pair.tree.folder, bytes),
    /** Changes a plain file as its disk would, with no trace in its status. */
    rot(path: string) {
      fs.writeFileSync(at(path), 'rot', { flag: 'r+' });
      const [records, folder] = [new Records(pair.tree.volume), Folder.open(dir)];
      records.set(path, { ...records.get(path)!.baseline!, plain: folder.status(path)! });
      folder.close();
    },
    async repair(how: typeof repairStore = repairFromAllSources) {
      await pair.tree.volume.close();
      const report = await how(pair.tree.folder);
      expect(report.remaining).toEqual([]);
      pair.tree = await openTree(pair.tree.folder);
      expect((await pair.tree.volume.check()).damage).toEqual([]);
      return report;
    },
  };
  await pair.mount();
  return pair;
}

type Imported = Awaited<ReturnType<typeof imported>>;

describe('write-back, when nobody has noticed that the store is damaged,', () => {
  test.for<[string, (pair: Imported) => unknown, Record<string, string | undefined>]>([
    ['renamed', ({ tree }) => tree.move('a', 'b'), { a: undefined, b: 'GOOD' }],
    ['deleted', ({ tree }) => tree.remove('a'), { a: undefined }],
    ['overwritten', ({ tree }) => tree.write('a', NEW), { a: 'NEW' }],
    ['edited', ({ tree }) => tree.write('a', 'more', GOOD.length), { a: '200004 other bytes' }],
    ['replaced by a folder', ({ tree }) => (tree.remove('a'), tree.mkdir('a')), {}],
  ])('repairs the store from a file that was %s', async ([, change, expected]) => {
    const pair = await imported({ a: GOOD });
    change(pair);
    pair.spoil(GOOD);
    const { isComplete, notices } = await pair.writeBack();
    expect([isComplete, notices]).toEqual([true, [expect.stringMatching(/damaged, and has been repaired/), '  a']]);
    for (const [path, bytes] of Object.entries(expected)) expect(pair.plain(path)).toBe(bytes);
    pair.tree = await pair.tree.reopen();
    expect(label(pair.tree.read('.versions/a/1'))).toBe('GOOD');
    await pair.tree.volume.compact();
    expect((await pair.tree.volume.check()).damage).toEqual([]);
  });

  test('does not trust a pack that it still has in memory', async () => {
    const text = noise(3000).toString('hex');
    const pair = await imported({ a: text, b: noise(3000, 1).toString('hex') });
    await pair.tree.volume.compact();
    expect(pair.tree.text('a')).toBe(text);
    const [file] = fs.readdirSync(join(pair.tree.folder, 'files'));
    pair.spoil(fs.readFileSync(join(pair.tree.folder, 'files', file!)).subarray(100));
    pair.tree.remove('a');
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect((await pair.tree.reopen()).past('a')).toEqual([text]);
  });

  test('leaves a plain file that has rotted too, and repairs nothing from it', async () => {
    const pair = await imported({ a: GOOD });
    pair.tree.remove('a');
    pair.spoil(GOOD);
    pair.rot('a');
    const { isComplete, notices } = await pair.writeBack();
    expect([isComplete, pair.plain('a')]).toEqual([false, '200000 other bytes']);
    expect(notices.join('\n')).toMatch(/a: the store's copy of it is damaged[^]*yore check --repair/);
    expect(() => pair.versions('a')).toThrow(/checksum/);
  });

  test('leaves a file whose content has lost its record', async () => {
    const pair = await imported({ a: GOOD });
    const { content } = pair.tree.volume.trees.find('a')!;
    pair.tree.remove('a');
    internalsOf(pair.tree.volume).store.setContent(content, undefined);
    expect([(await pair.writeBack()).isComplete, pair.plain('a')]).toEqual([false, 'GOOD']);
  });

  test('repairs before a restore of the unmounted store replaces a file', async () => {
    const pair = await imported({ a: OLD });
    pair.tree.write('a', GOOD);
    await pair.writeBack();
    pair.spoil(GOOD);
    await withWriteBack(pair.tree.volume, () => pair.tree.volume.history.restore('a', { version: 1 }));
    expect([pair.plain('a'), pair.versions('a')]).toEqual(['OLD', ['OLD', 'GOOD', 'OLD']]);
  });

  test('repairs from an adopted folder', async () => {
    const pair = await imported({ a: GOOD });
    const other = temporaryFolder();
    fs.writeFileSync(join(other, 'a'), GOOD);
    pair.spoil(GOOD);
    await pair.mount({ adopt: true }, other);
    pair.tree.move('a', 'b');
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect([label(fs.readFileSync(join(other, 'b'))), pair.versions('b')]).toEqual(['GOOD', ['GOOD']]);
  });
});

test('a plain file that changed without a new size or time keeps the old bytes as a version, even if ignored', async () => {
  const pair = await imported({ '.yoreignore': 'a' });
  fs.writeFileSync(pair.at('a'), GOOD);
  fs.utimesSync(pair.at('a'), 1000, 1000);
  await pair.mount();
  await new Promise((resolve) => setTimeout(resolve, 25));
  fs.writeFileSync(pair.at('a'), 'rot', { flag: 'r+' });
  fs.utimesSync(pair.at('a'), 1000, 1000);
  expect(await pair.mount()).toMatch(/same size and time.*\n {2}a\n/);
  expect(pair.versions('a')).toEqual(['GOOD']);
});

describe('a repair', () => {
  test('takes current files from the plain copy, wherever they are in it now', async () => {
    const pair = await imported({ a: GOOD, b: NEW });
    pair.tree.move('a', 'renamed');
    fs.renameSync(pair.at('b'), pair.at('moved'));
    [GOOD, NEW].forEach(pair.spoil);
    const { repairs, lost } = await pair.repair();
    expect(new Set(repairs.map(({ action, detail }) => `${action} ${detail}`))).toEqual(
      new Set(['fetched from the plain copy']),
    );
    expect(lost).toMatchObject({ files: 0, versions: 0, isUnknown: false, list: null });
    expect([pair.versions('renamed'), pair.versions('b')]).toEqual([['GOOD'], ['NEW']]);
  });

  test('knows an old version by its SHA-256 in a plain file that the store has never seen', async () => {
    const pair = await imported({ a: GOOD });
    pair.tree.write('a', NEW);
    await pair.writeBack();
    await pair.tree.volume.compact();
    fs.writeFileSync(pair.at('from a backup'), GOOD);
    pair.spoil(GOOD);
    expect((await pair.repair()).lost.list).toBeNull();
    expect(pair.versions('a')).toEqual(['GOOD', 'NEW']);
  });

  test('repairs a later save from the plain file that it is an edit of', async () => {
    const pair = await imported({ '.yoreignore': 'a', a: GOOD });
    pair.tree.write('a', 'more', GOOD.length);
    pair.spoil(GOOD);
    expect((await pair.repair()).lost.list).toBeNull();
    expect(pair.tree.read('a').equals(Buffer.concat([GOOD, Buffer.from('more')]))).toBe(true);
  });

  test('does not pass off a rotted plain file as the one that was lost', async () => {
    const pair = await imported({ a: OLD });
    pair.tree.write('a', GOOD);
    await pair.writeBack();
    pair.spoil(GOOD);
    pair.rot('a');
    expect((await pair.repair()).lost).toMatchObject({ files: 1, versions: 1 });
    expect(await pair.mount()).toMatch(/a: the plain one is damaged, and is now a.conflict-1/);
    expect([pair.versions('a'), pair.versions('a.conflict-1')]).toEqual([['OLD'], ['200000 other bytes']]);
  });

  test('without the plain copy does not roll it back, or delete from it, afterwards', async () => {
    const pair = await imported({ reverted: OLD, discarded: NEW });
    pair.tree.write('reverted', GOOD);
    await pair.writeBack();
    [GOOD, NEW].forEach(pair.spoil);
    expect((await pair.repair(repairStore)).lost).toMatchObject({ files: 2, versions: 2 });
    await pair.mount();
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect([pair.plain('reverted'), pair.plain('discarded')]).toEqual(['GOOD', 'NEW']);
    expect(pair.versions('reverted')).toEqual(['OLD', 'GOOD']);
  });

  test.for([repairStore, repairFromAllSources])('leaves plain files whose names the store lost (%#)', async (how) => {
    const pair = await imported({ 'd/a': GOOD, 'd/empty': '' });
    fs.symlinkSync('a', pair.at('d/link'));
    fs.mkdirSync(pair.at('d/folder'));
    await pair.mount();
    const [d, ...inside] = ['d', 'd/a', 'd/empty', 'd/link', 'd/folder'].map((path) => pair.tree.ino(path));
    const nameLog = internalsOf(pair.tree.volume).nameLogs.of(d!);
    await pair.tree.volume.close();
    const store = await Store.open(pair.tree.folder);
    for (const key of [entriesKey(d!), timelineKey(nameLog), ...inside.map((ino) => inodeKey(ino))]) store.delete(key);
    await store.close();
    expect((await pair.repair(how)).lost.isUnknown).toBe(true);
    await pair.mount();
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect([fs.readdirSync(pair.at('d')), pair.plain('d/a')]).toEqual([['a', 'empty', 'folder', 'link'], 'GOOD']);
    expect(pair.tree.list('d')).toEqual(['a', 'empty', 'folder', 'link']);
  });

  test('gives a file its size again when both its inode and the record of its content were lost', async () => {
    const pair = await imported({ a: GOOD });
    const { ino, content } = pair.tree.volume.trees.find('a')!;
    await pair.tree.volume.close();
    const store = await Store.open(pair.tree.folder);
    for (const key of [inodeKey(ino!), minorKey(content, 0)]) store.delete(key);
    await store.close();
    expect((await pair.repair()).lost).toMatchObject({ files: 0, versions: 0 });
    expect(label(pair.tree.read('a'))).toBe('GOOD');
  });

  test('repairs from it when the record of the folder and some records of its paths were lost', async () => {
    const others = Array.from({ length: 50 }, (_, i) => [`other${i}`, 'text']);
    const pair = await imported({ a: GOOD, ...Object.fromEntries(others) });
    await pair.tree.volume.compact();
    pair.spoil(GOOD);
    await pair.tree.volume.close();
    const store = await Store.open(pair.tree.folder);
    for (const key of [minorKey(4, 3, 'origin'), pageKey(minorKey(4, 3, 'paths'), 2)]) store.delete(key);
    await store.close();
    await pair.repair((folder) => repairFromAllSources(folder, { plainFolder: pair.dir }));
    expect(label(pair.tree.read('a'))).toBe('GOOD');
  });

  test('counts no file as lost that is back from it with the same size and time', async () => {
    const pair = await imported({ same: GOOD, stale: OLD });
    pair.tree.write('stale', NEW);
    const contents = ['same', 'stale'].map((path) => pair.tree.volume.trees.find(path)!.content);
    new Records(pair.tree.volume).forget('same');
    await pair.tree.volume.close();
    const store = await Store.open(pair.tree.folder);
    for (const content of contents) store.delete(minorKey(content, 0));
    await store.markDamaged('some records are lost');
    await store.close();
    const { lost, after } = await pair.repair();
    expect(lost.items.filter(({ kind }) => kind === 'file').map(({ path }) => path)).toEqual(['stale']);
    expect([label(pair.tree.read('same')), lost.files]).toEqual(['GOOD', 1]);
    const { files, versions } = await pair.tree.volume.check();
    expect(after).toEqual({ files, versions });
  });

  test('does not bring back a file that is purged after it', async () => {
    const pair = await imported({ secret: 'text', other: 'text too' });
    pair.tree.write('lost', GOOD);
    pair.spoil(GOOD);
    await pair.repair(repairStore);
    await pair.mount();
    pair.tree.remove('secret');
    await pair.tree.volume.purge('secret');
    expect((await pair.writeBack()).notices).toEqual([]);
    expect([pair.plain('secret'), pair.tree.find('secret')]).toEqual([undefined, undefined]);
  });

  test('does not undo what the user changed before it and has yet to be written back', async () => {
    const pair = await imported({ edited: OLD, deleted: 'text', 'd/moved': 'text' });
    pair.tree.write('edited', NEW);
    pair.tree.remove('deleted');
    pair.tree.move('d', 'e');
    pair.tree.write('lost', GOOD);
    pair.spoil(GOOD);
    await pair.repair();
    expect(await pair.mount()).toBe('');
    await pair.writeBack();
    expect([fs.readdirSync(pair.dir), pair.plain('edited')]).toEqual([['e', 'edited', 'lost+found'], 'NEW']);
  });
});

test('an export in place spares the files that the store has damaged, or a repair has lost', async () => {
  const pair = await imported({ reverted: OLD, discarded: NEW });
  pair.tree.write('reverted', GOOD);
  fs.utimesSync(pair.at('reverted'), 1000, 1000);
  const mirror = temporaryFolder();
  const update = async () => {
    const { failed } = await exportInPlace(pair.tree.volume, '', mirror, { delete: true });
    return [failed, ...['reverted', 'discarded'].map((name) => label(fs.readFileSync(join(mirror, name))))];
  };
  expect(await update()).toEqual([0, 'GOOD', 'NEW']);
  [GOOD, NEW].forEach(pair.spoil);
  expect(await update()).toEqual([2, 'GOOD', 'NEW']);
  await pair.repair(repairStore);
  expect(await update()).toEqual([2, 'GOOD', 'NEW']);
  pair.tree.write('reverted', NEW);
  pair.tree.write('discarded', OLD);
  expect(await update()).toEqual([0, 'NEW', 'OLD']);
  await internalsOf(pair.tree.volume).store.markDamaged('some records are lost');
  await expect(update()).rejects.toThrow(/the copy may be the better/);
});

describe('a repair that can name all its losses', () => {
  test.for<[string, (pair: Imported) => unknown, string[]]>([
    ['purged', ({ tree }) => (tree.write('a', NEW), tree.volume.purge('a')), ['NEW']],
    ['deleted and purged', ({ tree }) => (tree.remove('a'), tree.volume.purge('a')), []],
  ])('does not bring back a plain file that was %s', async ([, giveUp, versions]) => {
    const pair = await imported({ a: OLD });
    await giveUp(pair);
    pair.tree.write('lost', GOOD);
    pair.spoil(GOOD);
    expect((await pair.repair()).repairs.filter(({ path }) => path === 'a')).toEqual([]);
    expect(await pair.mount()).toBe('');
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect(pair.plain('a')).toBe(versions[0]);
    expect(pair.tree.list('.versions').includes('a') ? pair.versions('a') : []).toEqual(versions);
  });

  test('imports an ignored file again only if it lost what replaced it', async () => {
    const pair = await imported({ '.yoreignore': '*.o', 'lost.o': OLD, 'sound.o': 'old', 'deleted.o': 'old' });
    pair.tree.write('lost.o', GOOD);
    pair.tree.write('sound.o', NEW);
    pair.tree.remove('deleted.o');
    pair.spoil(GOOD);
    expect((await pair.repair()).lost).toMatchObject({ files: 1, replaced: 1 });
    await pair.mount();
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect(['lost.o', 'sound.o', 'deleted.o'].map(pair.plain)).toEqual(['OLD', 'NEW', undefined]);
    expect(pair.tree.list('.versions')).not.toContain('sound.o');
  });
});

describe('a repair whose plain copy is out of reach', () => {
  async function away() {
    const pair = await imported({ reverted: OLD, discarded: NEW, secret: 'text' });
    pair.tree.write('reverted', GOOD);
    await pair.writeBack();
    const moved = join(temporaryFolder(), 'moved');
    fs.renameSync(pair.dir, moved);
    return { pair, moved };
  }

  test.for(['missing', 'replaced'])('stops before it discards, and finds it at a new path (%s)', async (how) => {
    const { pair, moved } = await away();
    if (how === 'replaced') fs.mkdirSync(pair.dir);
    pair.spoil(GOOD);
    await expect(pair.repair()).rejects.toThrow(/plain copy at .* is out of reach[^]*--offline/);
    pair.tree = await openTree(pair.tree.folder);
    expect(pair.tree.volume.damage).toEqual([]);
    expect((await pair.repair((store) => repairFromAllSources(store, { movedTo: moved }))).lost.list).toBeNull();
    expect(pair.versions('reverted')).toEqual(['OLD', 'GOOD']);
  });

  test('goes on if it has nothing to discard', async () => {
    const { pair } = await away();
    await internalsOf(pair.tree.volume).store.markDamaged('a journal is missing');
    expect((await pair.repair()).lost).toMatchObject({ files: 0, versions: 0 });
  });

  test('goes on when offline, and the next mount imports what was lost and nothing else', async () => {
    const { pair, moved } = await away();
    [GOOD, NEW].forEach(pair.spoil);
    const report = await pair.repair((store) => repairFromAllSources(store, { offline: true }));
    expect(report).toMatchObject({ lost: { files: 2 }, notices: [expect.stringMatching(/out of reach/)] });
    pair.tree.remove('secret');
    await pair.tree.volume.purge('secret');
    fs.renameSync(moved, pair.dir);
    await pair.mount();
    expect((await pair.writeBack()).isComplete).toBe(true);
    expect(['reverted', 'discarded', 'secret'].map(pair.plain)).toEqual(['GOOD', 'NEW', undefined]);
    expect(pair.versions('reverted')).toEqual(['OLD', 'GOOD']);
  });
});
