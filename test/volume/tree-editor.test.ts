import { constants } from 'node:fs';
import { describe, expect, it } from 'vitest';
import type { TreeEdit } from '../../src/volume/api/types.js';
import { type Invalidation, ROOT_INODE } from '../../src/volume/file-system.js';
import { ME, Tree } from '../support/stores.js';

const LONG_AGO = { sec: 1_000_000_000, nsec: 0 };
const top = (name: string) => ({ folder: ROOT_INODE, name });

/** A volume with the file `f`, and ways to edit it. */
async function setUp() {
  const tree = await Tree.open();
  const { editor, trees, contents, holds } = tree.volume;
  tree.write('f', 'old');
  const edit = <T>(work: (edit: TreeEdit) => T, preserve?: number[]) =>
    editor.edit({ program: 'test', preserve }, work);
  const file = (text: string, more = {}) => {
    const content = tree.volume.records.transact(() => {
      const made = contents.addBytes(Buffer.from(text));
      holds.set(`test ${made}`, made);
      return made;
    });
    const { mode, uid, gid, rdev, target, xattrs } = trees.find('f')!;
    return { mode, uid, gid, rdev, target, xattrs, content, ...more };
  };
  const link = (name: string) => tree.fs.forget(tree.fs.link(tree.ino('f'), ROOT_INODE, name, ME).ino, 1);
  return { tree, edit, file, link, stat: (path: string) => tree.fs.getattr(tree.ino(path)) };
}

describe('hard links', () => {
  it('a file with one name keeps its inode', async () => {
    const { tree, edit, file } = await setUp();
    const ino = tree.ino('f');
    expect(edit((e) => e.put(top('f'), file('new')))).toBe(ino);
    expect([tree.past('f'), tree.volume.history.versions('f')[1]!.program]).toEqual([['old', 'new'], 'test']);
  });

  it.each([
    [false, 'old', 1],
    [true, 'new', 2],
  ])('with allLinks %s, the other name holds %s', async (allLinks, other, nlink) => {
    const { tree, edit, file, link, stat } = await setUp();
    link('g');
    edit((e) => e.put(top('f'), file('new'), { allLinks }));
    expect([tree.text('f'), tree.text('g'), stat('g').nlink]).toEqual(['new', other, nlink]);
  });

  it('stay linked if nothing differs', async () => {
    const { edit, file, link, stat } = await setUp();
    link('g');
    expect(edit((e) => (e.put(top('f'), file('old')), e.hasChanged))).toBe(false);
    expect(stat('f').nlink).toBe(2);
  });
});

describe('times', () => {
  it('a given time is set, whether or not the bytes change', async () => {
    const { tree, edit, file, stat } = await setUp();
    edit((e) => e.put(top('f'), file('old', { mtime: LONG_AGO })));
    expect([stat('f').mtime, tree.past('f')]).toEqual([LONG_AGO, ['old']]);
    edit((e) => e.put(top('f'), file('new', { mtime: { ...LONG_AGO, nsec: 5 } })));
    expect(stat('f').mtime).toEqual({ ...LONG_AGO, nsec: 5 });
    expect(stat('f').ctime.sec).toBeGreaterThan(LONG_AGO.sec);
  });

  it('with none given, only new bytes are stamped now', async () => {
    const { tree, edit, file, stat } = await setUp();
    tree.fs.setattr(tree.ino('f'), { mtime: LONG_AGO }, ME);
    edit((e) => e.put(top('f'), file('old', { mode: constants.S_IFREG | 0o600 })));
    expect(stat('f')).toMatchObject({ mtime: LONG_AGO, mode: constants.S_IFREG | 0o600 });
    edit((e) => e.put(top('f'), file('new')));
    expect(stat('f').mtime.sec).toBeGreaterThan(LONG_AGO.sec);
  });
});

describe.each(['put', 'remove'])('%s of an open file', (how) => {
  async function withOpenFile() {
    const all = await setUp();
    const wanted = all.file('new');
    const handle = all.tree.open('f');
    all.tree.fs.write(handle, 0, Buffer.from('OLD'), ME);
    const change = (e: TreeEdit) => (how === 'put' ? e.put(top('f'), wanted) : e.remove(top('f')));
    return { ...all, handle, change, expected: how === 'put' ? ['old', 'OLD', 'new'] : ['old', 'OLD'] };
  }

  it('first makes a version of what was synced', async () => {
    const { tree, edit, change, expected } = await withOpenFile();
    await tree.fs.sync(tree.ino('f'));
    edit(change);
    expect(tree.past('f')).toEqual(expected);
  });

  it('is refused while writes are not committed', async () => {
    const { tree, edit, change, handle } = await withOpenFile();
    expect(() => edit(change)).toThrow(expect.objectContaining({ code: 'EBUSY' }));
    tree.close(handle);
    expect(tree.past('f')).toEqual(['old', 'OLD']);
  });

  it('makes a version of those writes if the edit preserves the file', async () => {
    const { tree, edit, change, handle, expected } = await withOpenFile();
    edit(change, [tree.ino('f')]);
    const seen = Buffer.alloc(3);
    tree.fs.read(handle, 0, seen);
    expect([tree.past('f'), `${seen}`]).toEqual([expected, expected.at(-1)]);
  });
});

it('gives an ignored file a version only when asked to', async () => {
  const { tree, edit, file } = await setUp();
  tree.write('.yoreignore', 'g\n');
  tree.write('g', 'first');
  edit((e) => e.put(top('g'), file('second')));
  expect(tree.find('.versions/g')).toBeUndefined();
  edit((e) => e.write(tree.ino('g'), file('third'), { evenIfIgnored: true }), [tree.ino('g')]);
  expect(tree.past('g')).toEqual(['second', 'third']);
});

it('tells the kernel of each name and inode that it has cached, once the edit has committed', async () => {
  const { tree, edit, file } = await setUp();
  tree.write('uncached', 'old');
  const { ino } = tree.fs.lookup(ROOT_INODE, 'f')!;
  const told: Invalidation[] = [];
  let isDone = false;
  tree.fs.onInvalidate = async (changes) => {
    told.push(...changes);
    await new Promise(setImmediate);
    isDone = true;
  };
  edit((e) => {
    e.put(top('uncached'), file('new'));
    edit((inner) => inner.link(ino, top('g')));
    e.rename(top('g'), top('h'));
    expect(told).toEqual([]);
  });
  await tree.volume.editor.whenVisible();
  const [g, h] = ['g', 'h'].map((name) => ({ ino: ROOT_INODE, name }));
  expect([told, isDone]).toEqual([[g, { ino }, g, { ino }, h], true]);
});

it('leaves nothing of an edit that fails, not even its ignore rules', async () => {
  const { tree, edit, file } = await setUp();
  tree.fs.onInvalidate = () => expect.unreachable();
  const rules = file('f\n');
  const failing = (e: TreeEdit) => {
    e.create(top('.yoreignore'), rules);
    e.remove(top('f'));
    e.create(top('f'), rules);
    throw new Error('stop');
  };
  expect(() => edit(failing)).toThrow('stop');
  tree.write('f', 'later');
  expect([tree.list(), tree.past('f')]).toEqual([['f'], ['old', 'later']]);
});

it('restores a tree that is deeper than the call stack, and removes one', async () => {
  const tree = await Tree.open();
  await tree.volume.history.tag('empty');
  let folder = ROOT_INODE;
  for (let depth = 0; depth < 6000; depth++) folder = tree.fs.mkdir(folder, 'd', 0o755, ME).ino;
  await tree.volume.history.tag('deep');
  expect((await tree.volume.history.restore('', { at: 'empty' })).steps).toHaveLength(6000);
  expect(tree.list()).toEqual([]);
  expect((await tree.volume.history.restore('', { at: 'deep' })).steps).toHaveLength(6000);
  expect(tree.list('d/'.repeat(5999))).toEqual(['d']);
});
