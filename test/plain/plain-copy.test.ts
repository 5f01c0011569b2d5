import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { Folder } from '../../src/plain/folder.js';
import { type AttachOptions, PlainCopy } from '../../src/plain/plain-copy.js';
import { Records } from '../../src/plain/records.js';
import { withWriteBack } from '../../src/plain/unmounted.js';
import { ME, temporaryFolder, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

/** Long enough for the clock that dates files to move on. */
const TICKS_MS = 25;

const block = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

afterEach(() => {
  vi.restoreAllMocks();
  syncBuiltinESMExports();
});

/** A plain folder and its store, with no kernel between them. */
async function imported(files: Record<string, string>) {
  const dir = join(temporaryFolder(), 'dir');
  const at = (path: string) => join(dir, path);
  const put = (path: string, text: string) => {
    fs.mkdirSync(join(at(path), '..'), { recursive: true });
    fs.writeFileSync(at(path), text);
  };
  for (const [path, text] of Object.entries(files)) put(path, text);
  const tree = await Tree.open();
  let plain: PlainCopy;
  /** Without a write-back before it, this is the mount after a crash. */
  const mount = async (options?: AttachOptions) => {
    const opened = (plain = new PlainCopy(dir));
    onTestFinished(() => opened.close());
    return (await plain.attach(tree.volume, options)).join('\n');
  };
  const contents = (folder = ''): Record<string, string> =>
    Object.fromEntries(
      fs.readdirSync(at(folder), { withFileTypes: true }).flatMap((entry) => {
        const path = join(folder, entry.name);
        if (entry.isDirectory()) return Object.entries(contents(path));
        return [[path, entry.isFile() ? fs.readFileSync(at(path), 'utf8') : `-> ${fs.readlinkSync(at(path))}`]];
      }),
    );
  const unmount = async () => {
    const report = await plain.writeBack();
    expect(report?.isComplete ?? true, report?.notices.join('\n')).toBe(true);
    return contents();
  };
  await mount();
  const inode = (path: string) => fs.lstatSync(at(path)).ino;
  return { dir, at, put, tree, mount, unmount, contents, inode, writeBack: () => plain.writeBack() };
}

describe('write-back', () => {
  test('touches only what changed, and renames a renamed folder', async () => {
    const { tree, unmount, inode } = await imported({ same: '1', edit: '2', gone: '3', 'd/e/f': '4', 'd/g': '5' });
    const before = [inode('same'), inode('d/e/f')];
    tree.write('edit', 'two');
    tree.remove('gone');
    tree.mkdir('new');
    tree.move('d', 'new/d');
    tree.remove('new/d/g');
    expect(await unmount()).toEqual({ same: '1', edit: 'two', 'new/d/e/f': '4' });
    expect([inode('same'), inode('new/d/e/f')]).toEqual(before);
  });

  test('swaps files, folders and links, following no link', async () => {
    const outside = temporaryFolder();
    const { tree, at, mount, unmount } = await imported({ a: '1', 'b/c': '2' });
    fs.symlinkSync(outside, at('link'));
    await mount();
    for (const name of ['a', 'b', 'link']) tree.remove(name);
    for (const name of ['a', 'link']) tree.mkdir(name);
    for (const path of ['a/x', 'b', 'link/x']) tree.write(path, 'new');
    expect(await unmount()).toEqual({ 'a/x': 'new', b: 'new', 'link/x': 'new' });
    expect(fs.readdirSync(outside)).toEqual([]);
  });

  test('keeps hard links through an edit, a new name and a change of mode', async () => {
    const { tree, at, mount, unmount, inode } = await imported({ a: '1' });
    tree.fs.link(tree.ino('a'), ...tree.at('b'), ME);
    tree.chmod('a', 0o600);
    await unmount();
    expect(inode('b')).toBe(inode('a'));
    expect(await mount()).toBe('');
    tree.write('b', '2');
    expect(await unmount()).toEqual({ a: '2', b: '2' });
    expect([inode('b'), fs.statSync(at('a')).mode & 0o777]).toEqual([inode('a'), 0o600]);
  });

  test('records nothing of the plain folder that a power cut could still undo', async () => {
    const { tree, put, mount, unmount } = await imported({ a: '1', 'd/b': '1' });
    const records = new Records(tree.volume);
    const modes = () => ['a', 'd', 'new'].map((path) => records.get(path)?.baseline?.plain.mode);
    const atSyncs: unknown[] = [];
    vi.spyOn(Folder.prototype, 'syncFileSystem').mockImplementation(() => void atSyncs.push(modes()));
    const beforeImport = modes();
    put('new', '1');
    await mount();
    const beforeWriteBack = modes();
    tree.chmod('a', 0o500);
    tree.chmod('d', 0o711);
    await unmount();
    expect(atSyncs).toEqual([beforeImport, beforeWriteBack]);
    expect(modes()).not.toEqual(beforeWriteBack);
  });

  test('keeps what was written beneath the mount', async () => {
    const { tree, put, unmount } = await imported({ a: '1', 'd/b': '1' });
    tree.write('a', 'mount');
    tree.remove('d');
    put('a', 'beneath');
    put('d/new', 'beneath');
    expect(await unmount()).toEqual({ a: 'mount', 'd/new': 'beneath' });
    expect(tree.past('a')).toEqual(['1', 'mount', 'beneath', 'mount']);
  });

  test('spares a file that changes while its replacement is being written', async () => {
    const { tree, put, contents, writeBack } = await imported({ a: '1' });
    tree.write('a', '2');
    const spy = vi.spyOn(fs, 'ftruncateSync').mockImplementationOnce(() => put('a', 'late'));
    onTestFinished(() => spy.mockRestore());
    expect((await writeBack())?.notices).toContain('  a: it changed meanwhile');
    expect(contents()).toEqual({ a: 'late' });
  });

  test('spares a file that changes, keeping its size and time, while it is being checked', async () => {
    const { tree, at, put, mount, contents, writeBack } = await imported({ a: '1' });
    const backdate = () => fs.utimesSync(at('a'), 1e9, 1e9);
    backdate();
    await mount();
    tree.write('a', '2');
    const { fstatSync } = fs;
    vi.spyOn(fs, 'ftruncateSync').mockImplementationOnce(() => {
      block(TICKS_MS);
      backdate();
      const looks = vi.spyOn(fs, 'fstatSync').mockImplementation((fd, options) => {
        const position = looks.mock.calls.filter(([other]) => other === fd).length;
        if (fstatSync(fd).isFile() && position === 2) {
          block(TICKS_MS);
          put('a', '3');
          backdate();
        }
        return fstatSync(fd, options);
      });
      syncBuiltinESMExports();
    });
    expect((await writeBack())?.notices).toContain('  a: it changed meanwhile');
    expect(contents()).toEqual({ a: '3' });
  });

  test('updates ignored files, which the import gave no history', async () => {
    const { tree, unmount } = await imported({ '-first.o': '1', '.yoreignore': '*.o' });
    tree.write('-first.o', '2');
    expect(await unmount()).toMatchObject({ '-first.o': '2' });
    expect(tree.list('.versions')).toEqual(['.yoreignore']);
  });

  test('gives back what a repair dropped', async () => {
    const { tree, mount, unmount } = await imported({ lost: 'only copy' });
    tree.remove('lost');
    await tree.volume.purge('lost');
    internalsOf(tree.volume).store.setCounter('repairs', 1);
    await mount();
    expect(await unmount()).toEqual({ lost: 'only copy' });
  });

  test('follows a restore of the unmounted store', async () => {
    const { tree, at, unmount, contents } = await imported({ a: '1', b: '1' });
    await tree.volume.history.tag('then');
    tree.write('a', '2');
    await unmount();
    fs.rmSync(at('b'));
    await withWriteBack(tree.volume, () => tree.volume.history.restore('', { at: 'then' }));
    expect(contents()).toEqual({ a: '1', b: '1' });
  });
});

describe('the next mount', () => {
  test('opens no file of an unchanged folder, and changes nothing', async () => {
    const { tree, mount, unmount } = await imported({ a: '1', 'd/b': '2' });
    tree.write('d/c', '3');
    await unmount();
    const spy = vi.spyOn(Folder.prototype, 'read');
    onTestFinished(() => spy.mockRestore());
    const { changes } = internalsOf(tree.volume).store;
    await mount();
    expect([spy.mock.calls.length, tree.volume.store.changes]).toEqual([0, changes]);
  });

  test('imports saves, deletions and modes', async () => {
    const { tree, put, at, mount } = await imported({ a: '1', b: '1', 'd/c': '1' });
    put('a', '2');
    put('new/x', '3');
    fs.chmodSync(at('b'), 0o600);
    fs.rmSync(at('d'), { recursive: true });
    expect(await mount()).toMatch(/^Took in/);
    expect([tree.list(), tree.past('a'), tree.past('d/c')]).toEqual([['a', 'b', 'new'], ['1', '2'], ['1']]);
    expect(tree.fs.getattr(tree.ino('b')).mode & 0o777).toBe(0o600);
  });

  test('lets no stale file win or come back after a crash, even if it was touched', async () => {
    const { tree, at, mount, unmount } = await imported({ a: '1', 'd/b': '1' });
    tree.write('a', '2');
    tree.remove('d');
    for (const path of ['a', 'd', 'd/b']) fs.utimesSync(at(path), 4e9, 4e9);
    expect(await mount()).toBe('');
    expect([tree.list(), tree.past('a')]).toEqual([['a'], ['1', '2']]);
    expect(await unmount()).toEqual({ a: '2' });
  });

  test('keeps both and says so where both changed', async () => {
    const { tree, put, at, mount, unmount } = await imported({ a: '1', b: '1' });
    for (const path of ['a', 'b', 'c']) tree.write(path, 'store');
    put('a', 'plain');
    fs.rmSync(at('b'));
    put('c/x', 'plain');
    expect(await mount()).toMatch(/both.*\n {2}a: .*\n {2}c: .*c.conflict-1\n {2}b: /);
    expect(tree.past('a')).toContain('plain');
    expect(await unmount()).toEqual({ a: 'store', b: 'store', c: 'store', 'c.conflict-1/x': 'plain' });
  });

  test('gives no history to ignored files that are deleted along with their ignore file', async () => {
    const { tree, at, mount } = await imported({
      a: '1',
      'd/.yoreignore': '*.o',
      'd/x.o': '1',
      'e/.yoreignore': '*.o',
      'e/x.o': '1',
    });
    const { versions } = tree.volume.stats();
    for (const path of ['d', 'e/.yoreignore', 'e/x.o']) fs.rmSync(at(path), { recursive: true });
    await mount();
    expect([tree.list(), tree.list('e'), tree.volume.stats().versions]).toEqual([['a', 'e'], [], versions]);
  });

  test('makes a version of a file that is no longer ignored before it overwrites or deletes it', async () => {
    const { tree, at, put, mount } = await imported({ '.yoreignore': '*.o', 'edited.o': '1', 'gone.o': '1' });
    put('.yoreignore', '');
    put('edited.o', '22');
    fs.rmSync(at('gone.o'));
    await mount();
    expect([tree.past('edited.o'), tree.past('gone.o')]).toEqual([['1', '22'], ['1']]);
  });

  test('keeps both sides of an ignored file that changed on both', async () => {
    const { tree, put, mount } = await imported({ '.yoreignore': 'key', key: '1' });
    tree.write('key', 'store');
    put('key', 'plain');
    await mount();
    expect([tree.text('key'), tree.past('key')]).toEqual(['store', ['store', 'plain', 'store']]);
  });

  test('changes every link of a file that was edited in place, and only one of a file that was replaced', async () => {
    const { tree, at, put, mount } = await imported({ a: '1' });
    fs.linkSync(at('a'), at('b'));
    await mount();
    const ino = tree.ino('a');
    put('a', '22');
    await mount();
    expect([tree.ino('a'), tree.ino('b'), tree.text('b')]).toEqual([ino, ino, '22']);
    put('saved', '333');
    fs.renameSync(at('saved'), at('a'));
    await mount();
    expect([tree.text('a'), tree.ino('b'), tree.text('b')]).toEqual(['333', ino, '22']);
  });

  test('imports a deletion on a full disk', async () => {
    const { tree, at, mount } = await imported({ a: '1', 'd/b': '1' });
    fs.rmSync(at('d'), { recursive: true });
    vi.spyOn(tree.volume.store.reserve, 'claim').mockImplementation(() => {
      throw new YoreError('ENOSPC');
    });
    await mount();
    expect(tree.list()).toEqual(['a']);
  });

  test('does not take a file for one that was never put in place, whose inode number it has', async () => {
    const { tree, at, put, mount, writeBack } = await imported({ a: '1' });
    tree.write('a', 'newer');
    vi.spyOn(fs, 'renameSync').mockImplementationOnce(() => {
      throw new Error('refused');
    });
    await writeBack();
    block(TICKS_MS);
    put('saved', '1');
    fs.renameSync(at('saved'), at('a'));
    const records = new Records(tree.volume);
    const coming = records.get('a')!.coming!;
    records.expect('a', { ...coming, plain: { ...coming.plain, inode: String(fs.lstatSync(at('a')).ino) } });
    await mount();
    expect(tree.text('a')).toBe('newer');
  });

  test('does not take an emptied folder for a deletion', async () => {
    const { at, mount, unmount } = await imported({ a: '1' });
    fs.rmSync(at('a'));
    expect(await mount()).toMatch(/found empty/);
    expect(await unmount()).toEqual({ a: '1' });
  });

  test('leaves a folder in the place of the imported one alone, unless it is adopted', async () => {
    const { dir, tree, put, mount, unmount } = await imported({ a: '1' });
    fs.renameSync(dir, `${dir}.away`);
    fs.mkdirSync(dir);
    expect(await mount()).toMatch(/not the folder/);
    expect([await unmount(), tree.list()]).toEqual([{}, ['a']]);
    put('other', '2');
    await expect(mount()).rejects.toThrow(/--adopt/);
    await mount({ adopt: true });
    expect(await unmount()).toEqual({ a: '1', other: '2' });
  });

  test('keeps as a version an ignored file that an adopted folder replaces', async () => {
    const { dir, tree, put, mount } = await imported({ '.yoreignore': 'key', key: 'only copy' });
    fs.renameSync(dir, `${dir}.away`);
    put('key', 'other');
    await mount({ adopt: true });
    expect(tree.text('key')).toBe('other');
    expect(tree.past('key')).toContain('only copy');
  });

  test('with write-back off, is not harmed by a stale or thinned copy', async () => {
    const { tree, at, mount, unmount } = await imported({ a: '1', b: '1' });
    tree.volume.configure({ 'write-back': 'off' });
    tree.write('a', '2');
    expect(await unmount()).toEqual({ a: '1', b: '1' });
    fs.rmSync(at('b'));
    tree.volume.configure({ 'write-back': 'on' });
    await mount();
    expect(await unmount()).toEqual({ a: '2', b: '1' });
  });
});
