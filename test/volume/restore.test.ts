import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { restoreJson, restoreLines } from '../../src/cli/output/restore-report.js';
import { restore as handler, type RestoreParams } from '../../src/daemon/handlers/restore.js';
import { ROOT_INODE } from '../../src/volume/file-system.js';
import { ME, Tree } from '../support/stores.js';

/** A volume with these files, and the folders above them, at the tag `t`. It ignores `*.o`. */
async function tagged(...paths: string[]) {
  const tree = await Tree.open();
  tree.write('.yoreignore', '*.o');
  const add = (path: string, text = path): void => {
    for (let slash = path.indexOf('/'); slash > 0; slash = path.indexOf('/', slash + 1))
      if (!tree.find(path.slice(0, slash))) tree.mkdir(path.slice(0, slash));
    tree.write(path, text);
  };
  for (const path of paths) add(path);
  await tree.volume.history.tag('t');
  const restore = async (params: Partial<RestoreParams> = {}) =>
    handler.run({ volume: tree.volume } as Parameters<typeof handler.run>[0], {
      path: '',
      when: { at: 't' },
      ...params,
    });
  const printed = async ({ path = '', exclude = [] }: Partial<RestoreParams> = {}) => ({
    location: { store: '/store', path, realPath: `/top/${path}` },
    report: await restore({ path, exclude, summary: true }),
    dryRun: false,
    exclude,
  });
  const time = (path: string): bigint => {
    const { sec, nsec } = tree.fs.getattr(tree.ino(path)).mtime;
    return BigInt(sec) * 1_000_000_000n + BigInt(nsec);
  };
  return { tree, add, restore, printed, time };
}

describe('times', () => {
  it.each([false, true])('with keepTimes %s', async (keepTimes) => {
    const { tree, restore, time } = await tagged('edited', 'deleted', 'both');
    for (const path of ['edited', 'both']) tree.write(path, 'other');
    for (const path of ['deleted', 'both']) tree.remove(path);
    const last = time('edited');
    await restore({ keepTimes });
    expect(['edited', 'deleted', 'both'].map((path) => time(path) > last)).toEqual([!keepTimes, false, !keepTimes]);
  });

  it('keeps an output newer than its source', async () => {
    const { tree, restore, time } = await tagged('source', 'output');
    for (const path of ['source', 'output']) tree.write(path, 'other');
    await restore();
    expect(time('output')).toBeGreaterThan(time('source'));
  });

  it('stamps a file that its folder brings to the path of another', async () => {
    const { tree, add, restore, time } = await tagged('src/a', 'src/b');
    tree.move('src', 'old');
    add('src/a', 'other');
    const last = time('src/a');
    await restore();
    expect([tree.text('src/a'), time('src/a') > last, time('src/b') > last]).toEqual(['src/a', true, false]);
  });
});

describe('git', () => {
  it('gets no lock back, in any kind of repository', async () => {
    const locks = ['.git/index.lock', '.git/refs/heads/main.lock', '.git/next-index-7.lock', 'bare/HEAD.lock'];
    const { tree, restore } = await tagged(
      ...locks,
      'bare/HEAD',
      'bare/objects/x',
      'bare/refs/x',
      'Cargo.lock',
      'refs/a.lock',
    );
    for (const path of ['.git', 'bare', 'Cargo.lock', 'refs']) tree.remove(path);
    expect((await restore()).repositories).toEqual([]);
    expect([...locks, 'Cargo.lock', 'refs/a.lock'].filter((path) => tree.find(path))).toEqual([
      'Cargo.lock',
      'refs/a.lock',
    ]);
    await expect(restore({ path: '.git/index.lock' })).rejects.toThrow("a lock of git's");
  });

  it('is named when it is rewound, and folded like what .gitignore names', async () => {
    const { tree, add, printed } = await tagged('.git/HEAD');
    tree.write('.gitignore', 'out/');
    await tree.volume.history.tag('t', true);
    for (let n = 0; n < 50; n++) for (const folder of ['.git', 'out', 'src']) add(`${folder}/${n}`);
    const lines = restoreLines(await printed());
    expect(lines.filter((line) => /^deleted +src\/\d/.test(line))).toHaveLength(50);
    expect(lines.filter((line) => line.includes('folded'))).toEqual([
      '.git/  (50 changes, folded)',
      'out/  (51 changes, folded)',
    ]);
    expect(lines.join('\n')).toMatch(/rewound \.git\/.*\n.*--exclude \.git/);
  });
});

describe('exclude', () => {
  it('neither changes, deletes nor brings back what matches', async () => {
    const { tree, add, restore } = await tagged('a', 'a.log', 'b.log', '.git/HEAD');
    for (const path of ['a', 'a.log', '.git/HEAD', 'new/c.log', 'new/c']) add(path, 'later');
    tree.remove('b.log');
    expect((await restore({ exclude: ['*.log', '.git'] })).repositories).toEqual([]);
    expect(['a', 'a.log', '.git/HEAD'].map((path) => tree.text(path))).toEqual(['a', 'later', 'later']);
    expect([tree.find('b.log'), tree.list('new')]).toEqual([undefined, ['c.log']]);
  });

  it('does not change a file through its hard link', async () => {
    const { tree, restore } = await tagged('a');
    tree.fs.forget(tree.fs.link(tree.ino('a'), ROOT_INODE, 'b', ME).ino, 1);
    await tree.volume.history.tag('t', true);
    tree.write('a', 'later');
    await restore({ exclude: ['b'] });
    expect([tree.text('a'), tree.text('b')]).toEqual(['a', 'later']);
  });

  it('is carried into the command that undoes it, also if that restores the folder above', async () => {
    const { tree, printed } = await tagged('d/a', 'd/x/b');
    tree.remove('d');
    const json = restoreJson(await printed({ path: 'd', exclude: ['x/b', '*.log'] }));
    expect(json).toMatchObject({
      undo: expect.stringMatching(/\/top --at \S+ --exclude \/d\/x\/b --exclude '\*\.log'$/),
    });
  });
});

describe('a renamed folder', () => {
  it('is renamed back, with its inodes and ignored files', async () => {
    const { tree, add, restore } = await tagged('src/a', 'src/b', 'src/deep/a.o');
    const ino = tree.ino('src/a');
    tree.mkdir('new');
    tree.move('src', 'new/lib');
    add('new/lib/b', 'later');
    expect((await restore()).steps).toEqual([
      { action: 'rename', path: 'src', kind: 'folder', from: 'new/lib' },
      { action: 'update', path: 'src/b', kind: 'file' },
      { action: 'delete', path: 'new', kind: 'folder' },
    ]);
    expect([tree.ino('src/a'), tree.text('src/b'), tree.text('src/deep/a.o')]).toEqual([ino, 'src/b', 'src/deep/a.o']);
  });

  it('stays if it is outside the restored path, or if a file with no history has its place', async () => {
    const { tree, add, restore } = await tagged('src/a', 'src/a.o');
    tree.move('src', 'lib');
    await restore({ path: 'src' });
    expect([tree.list('src'), tree.list('lib')]).toEqual([['a'], ['a', 'a.o']]);
    add('src/b.o');
    await restore();
    expect([tree.list('src'), tree.list('lib')]).toEqual([['a', 'b.o'], ['a.o']]);
  });

  it('comes back through any swaps and nestings', async () => {
    const folders = ['a', 'b', 'c', 'a/a', 'a/b', 'b/a', 'a/a/a'];
    const files = folders.flatMap((folder) => [`${folder}/f`, `${folder}/f.o`]);
    const { tree, restore } = await tagged(...files);
    const inodes = files.map((path) => tree.ino(path));
    const path = fc.constantFrom(...folders, 'n', 'n/a', 'c/a', 'b/b');
    const shuffle = fc.asyncProperty(
      fc.array(fc.tuple(path, path), { minLength: 20, maxLength: 40 }),
      async (moves) => {
        for (const [from, to] of moves) {
          try {
            if (from === to) tree.mkdir(from);
            else tree.fs.rename(...tree.at(from), ...tree.at(to), tree.find(to) ? 'exchange' : 'noreplace', ME);
          } catch (error) {
            expect(error).toMatchObject({ code: expect.stringMatching(/ENOENT|EEXIST|EINVAL/) });
          }
        }
        await restore();
        expect(files.map((file) => tree.find(file))).toEqual(inodes);
        expect(tree.list().filter((name) => name !== '.versions')).toEqual(['.yoreignore', 'a', 'b', 'c']);
      },
    );
    await fc.assert(shuffle, { seed: 1, numRuns: 25, endOnFailure: true });
    expect((await tree.volume.check()).damage).toEqual([]);
  });
});

it('deletes and brings back 3,000 nested folders, with a short summary', async () => {
  const { tree, restore, printed } = await tagged();
  for (let depth = 0, folder = ROOT_INODE; depth < 3000; depth++) folder = tree.fs.mkdir(folder, 'd', 0o755, ME).ino;
  const restored = await printed();
  expect([tree.find('d'), restoreLines(restored).length < 150]).toEqual([undefined, true]);
  expect(restoreLines(restored)).toContain('Made 3000 changes.');
  await restore({ when: { at: restored.report.before } });
  expect(tree.find('d/'.repeat(3000))).toBeDefined();
});
