/** What a program has written to a file that it holds open, when another program gets at that file. */
import { constants } from 'node:fs';
import { afterEach, describe, expect, it, vi } from 'vitest';
import type { Caller } from '../../src/volume/file-system.js';
import { ME, Tree } from '../support/stores.js';

const { O_RDWR, O_WRONLY, O_TRUNC } = constants;
const PUNCH_HOLE = 0x03;
const LARGE = 'x'.repeat(200_000);

function put(tree: Tree, handle: number, offset: number, text: string, caller = ME): void {
  tree.fs.write(handle, offset, Buffer.from(text), caller);
}

function through(tree: Tree, caller: Caller, change: (handle: number) => unknown, flags = O_RDWR): void {
  const handle = tree.open('f', flags, caller);
  change(handle);
  tree.close(handle, caller);
}

const DESTROYERS: Record<string, (tree: Tree, other: Caller) => unknown> = {
  O_TRUNC: (tree, other) => through(tree, other, () => undefined, O_WRONLY | O_TRUNC),
  truncate: (tree, other) => tree.fs.setattr(tree.ino('f'), { size: 2 }, other),
  ftruncate: (tree, other) => through(tree, other, (h) => tree.fs.setattr(tree.ino('f'), { size: 2 }, other, h)),
  'a longer ftruncate': (tree, other) =>
    through(tree, other, (h) => tree.fs.setattr(tree.ino('f'), { size: 300_000 }, other, h)),
  'a hole': (tree, other) => through(tree, other, (h) => tree.fs.allocate(h, 0, 4, PUNCH_HOLE, other)),
  'a write in place': (tree, other) => through(tree, other, (h) => put(tree, h, 0, 'oops', other)),
  copy_file_range(tree, other) {
    tree.write('g', LARGE.toUpperCase());
    through(tree, other, (h) => tree.fs.copyRange(tree.open('g'), 0, h, 0, LARGE.length, other));
  },
  'O_TRUNC of a hard link'(tree, other) {
    tree.fs.link(tree.ino('f'), ...tree.at('g'), other);
    tree.close(tree.open('g', O_WRONLY | O_TRUNC, other), other);
  },
  'a rename'(tree, other) {
    tree.write('g', 'oops');
    tree.fs.rename(...tree.at('g'), ...tree.at('f'), 'replace', other);
  },
  'an exchange'(tree, other) {
    tree.write('g', 'oops');
    tree.fs.rename(...tree.at('g'), ...tree.at('f'), 'exchange', other);
  },
  unlink: (tree, other) => tree.fs.unlink(...tree.at('f'), other),
  restore: (tree) => tree.volume.history.restore('f', { version: 1 }),
};

describe.each([
  ['named', { ...ME, pid: process.pid }, { ...ME, pid: process.ppid }],
  ['unknown', ME, ME],
])('with %s callers', (_, holder, other) => {
  async function holding(saved = 'saved') {
    const tree = await Tree.open();
    tree.write('f', saved);
    return { tree, handle: tree.open('f', O_RDWR, holder), sync: () => tree.fs.sync(tree.ino('f')) };
  }

  describe.each(Object.entries(DESTROYERS))('%s', (name, destroy) => {
    it('leaves what was synced as a version, even in the middle of the next change', async () => {
      const { tree, handle, sync } = await holding();
      put(tree, handle, 0, 'synced', holder);
      await sync();
      // Linking is a save if the caller cannot be told from the writer.
      if (!name.includes('link') || name === 'unlink' || holder.pid !== 0) put(tree, handle, 0, 'HA', holder);
      await destroy(tree, other);
      expect((await tree.afterKill()).past('f')).toContain('synced');
    });

    it('leaves what was appended in coalesced writes as a version', async () => {
      const { tree, handle } = await holding(LARGE);
      put(tree, handle, LARGE.length, ' one', holder);
      tree.fs.flush(handle, holder);
      put(tree, handle, LARGE.length + 4, ' two', holder);
      await destroy(tree, other);
      expect((await tree.afterKill()).past('f').map((text) => text.replace(LARGE, '…'))).toContain('… one two');
    });
  });

  it('a kill just after another program has emptied the file leaves it whole', async () => {
    const { tree, handle } = await holding();
    put(tree, handle, 5, ' line', holder);
    tree.open('f', O_WRONLY | O_TRUNC, other);
    const recovered = await tree.afterKill();
    expect([recovered.text('f'), recovered.past('f')]).toEqual(['saved line', ['saved', 'saved line']]);
  });

  it('each rotation through one handle keeps the log, also after the rotator has added a line', async () => {
    const { tree, handle } = await holding('');
    const rotator = tree.open('f', O_RDWR, other);
    for (const line of ['a', 'b', 'c']) {
      put(tree, handle, 0, line, holder);
      put(tree, rotator, 1, '.', other);
      tree.fs.setattr(tree.ino('f'), { size: 0 }, other, rotator);
    }
    expect(tree.past('f')).toEqual(['', 'a.', 'b.', 'c.']);
  });

  it("a program's own rewrites make one version", async () => {
    const { tree, handle, sync } = await holding();
    for (let n = 0; n < 10; n++) {
      tree.fs.setattr(tree.ino('f'), { size: 0 }, holder, handle);
      put(tree, handle, 0, `state ${n}`, holder);
      await sync();
    }
    tree.close(handle, holder);
    expect(tree.past('f')).toEqual(['saved', 'state 9']);
  });

  it('two programs that overwrite by turns make one version each', async () => {
    const { tree, handle, sync } = await holding();
    const peer = tree.open('f', O_RDWR, other);
    for (let n = 0; n < 10; n++) {
      put(tree, n % 2 ? peer : handle, 0, `turn${n}`, n % 2 ? other : holder);
      await sync();
    }
    expect(tree.past('f')).toEqual(['saved', 'turn0', 'turn1']);
  });
});

it('two handles of one process that overwrite each other make one version', async () => {
  const [tree, caller] = [await Tree.open(), { ...ME, pid: process.pid }];
  const handles = [tree.open('f', O_RDWR, caller), tree.open('f', O_RDWR, caller)];
  handles.forEach((handle, n) => put(tree, handle, 0, `header ${n}`, caller));
  for (const handle of handles) tree.close(handle, caller);
  expect(tree.past('f')).toEqual(['header 1']);
});

describe('a file that is changed after its deletion', () => {
  afterEach(() => void vi.useRealTimers());

  async function deleted(lose = (tree: Tree) => tree.remove('d/f')) {
    const tree = await Tree.open();
    tree.mkdir('d');
    tree.write('d/f', 'saved');
    const [handle, ino] = [tree.open('d/f'), tree.ino('d/f')];
    lose(tree);
    put(tree, handle, 0, 'LATE');
    return { tree, handle, ino };
  }

  it('gets a version at its close, and stays deleted', async () => {
    const { tree, handle } = await deleted();
    tree.close(handle);
    const recovered = await tree.afterKill();
    expect([recovered.list('d'), recovered.past('d/f')]).toEqual([[], ['saved', 'LATEd']]);
    expect((await recovered.volume.check()).damage).toEqual([]);
  });

  it('gets it in a deleted folder too, and at an unmount', async () => {
    const { tree } = await deleted((tree) => tree.remove('d'));
    expect((await tree.reopen()).text('.versions/d/f/latest')).toBe('LATEd');
  });

  it('leaves the file that took its name the newest version', async () => {
    const { tree, handle } = await deleted((tree) => {
      tree.write('d/g', 'new');
      tree.move('d/g', 'd/f');
    });
    tree.close(handle);
    expect([tree.text('d/f'), tree.past('d/f')]).toEqual(['new', ['saved', 'new', 'LATEd', 'new']]);
    expect((await tree.volume.check()).damage).toEqual([]);
  });

  it('gets one version at its first fsync, and no other until its close', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
    const { tree, handle, ino } = await deleted();
    for (const letter of 'abc') {
      await tree.fs.sync(ino);
      put(tree, handle, 4, letter);
      vi.advanceTimersByTime(120_000);
    }
    expect((await tree.afterKill()).past('d/f')).toEqual(['saved', 'LATEd']);
    tree.close(handle);
    expect(tree.past('d/f')).toEqual(['saved', 'LATEd', 'LATEc']);
  });

  it('stays the latest version of its name when a link takes that', async () => {
    const { tree, handle } = await deleted();
    tree.fs.symlink(...tree.at('d/f'), 'elsewhere', ME);
    tree.close(handle);
    expect(tree.past('d/f')).toEqual(['saved', 'LATEd']);
  });

  it('gets none if it was empty when it was deleted', async () => {
    const tree = await Tree.open();
    tree.write('used', 'before');
    tree.remove('used');
    for (const name of ['fresh', 'used']) {
      const handle = tree.open(name);
      tree.remove(name);
      put(tree, handle, 0, 'scratch');
      tree.close(handle);
    }
    expect([tree.list('.versions'), tree.past('used')]).toEqual([['used'], ['before']]);
  });

  it('keeps its history from being purged until it is closed', async () => {
    const { tree, handle, ino } = await deleted();
    await tree.fs.sync(ino);
    put(tree, handle, 4, '!');
    await tree.fs.sync(ino);
    await expect(tree.volume.purge('d/f')).rejects.toMatchObject({ code: 'EBUSY' });
    tree.close(handle);
    await tree.volume.purge('d/f');
    expect([tree.list('d/.versions'), tree.volume.stats().versions]).toEqual([[], 0]);
  });
});
