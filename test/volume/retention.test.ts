import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import { keptByRules } from '../../src/volume/retention/rules.js';
import type { RetentionRules } from '../../src/volume/records/settings.js';
import { evolving } from '../support/archives.js';
import { spoil } from '../support/damage.js';
import { parityBytes } from '../support/parity.js';
import { copyAsIfKilled, noise, Tree } from '../support/stores.js';
import { hastyDisk } from '../support/disks.js';

const numbers = (tree: Tree, path: string) => tree.volume.history.versions(path).map(({ number }) => number);

function isInStore(folder: string, bytes: Buffer) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter(
    (entry) => entry.isFile() && entry.name !== 'LOCK',
  );
  return files.some((entry) => readFileSync(join(entry.parentPath, entry.name)).includes(bytes.subarray(0, 24)));
}

it.for([
  [{}, [0, 1, 2, 3, 4, 5, 6]],
  [{ keepLast: 2 }, [5, 6]],
  [{ keepWithin: 3600e6 }, [4, 5, 6]],
  [{ keepHourly: 2 }, [4, 6]],
  [{ keepDaily: 3 }, [2, 3, 6]],
  [{ keepWeekly: 2 }, [2, 6]],
  [{ keepMonthly: 5, keepLast: 2 }, [0, 5, 6]],
] as const)('the rules %j keep versions %j', ([rules, expected]) => {
  // The 6th of April 2026 is a Monday.
  const times = [
    '03-31T10:00',
    '04-04T10:00',
    '04-05T10:00',
    '04-06T10:00',
    '04-07T10:30',
    '04-07T11:10',
    '04-07T11:50',
  ].map((time) => Date.parse(`2026-${time}`) * 1000);
  const kept = keptByRules(
    times.map((time, i) => ({ time, until: times[i + 1] ?? Infinity })),
    rules as RetentionRules,
    Date.parse('2026-04-07T12:00') * 1000,
  );
  expect(kept.flatMap((keep, i) => (keep ? [i] : []))).toEqual(expected);
});

describe('prune', () => {
  it('refuses to run with no rule', async () => {
    await expect((await Tree.open()).volume.prune()).rejects.toThrow('No retention rule');
  });

  it('keeps the current version and what a tag needs, and gives the space of the rest back', async () => {
    const tree = await Tree.open(undefined, { settings: { 'keep-within': '0.001s' } });
    for (let n = 1; n <= 12; n++) {
      tree.write('f', Buffer.concat([noise(50_000), noise(100_000, n)]));
      if (n === 4) await tree.volume.history.tag('four');
    }
    tree.write('gone', 'text');
    tree.remove('gone');
    await tree.volume.compact();
    const dropped = [
      { path: 'f', versions: [1, 2, 3, 5, 6, 7, 8, 9, 10, 11] },
      { path: 'gone', versions: [1] },
    ];
    expect(await tree.volume.prune({ dryRun: true })).toMatchObject({ dropped });
    expect(numbers(tree, 'f')).toHaveLength(12);
    expect(await tree.volume.prune()).toMatchObject({ dropped });
    expect([numbers(tree, 'f'), tree.list('.versions')]).toEqual([
      [4, 12],
      ['f', '@four'],
    ]);
    expect(tree.read('.versions/@four/f').subarray(50_000).equals(noise(100_000, 4))).toBe(true);
    expect(tree.volume.stats().storedBytes).toBeLessThan(330_000);
    tree.write('gone', 'again');
    expect(numbers(tree, 'gone')).toEqual([2]);
  });

  it('runs by itself, once there has been time to take a new rule back', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval', 'performance'] });
    onTestFinished(() => void vi.useRealTimers());
    const tree = await Tree.open();
    tree.volume.startBackground();
    for (const text of ['1', '2', '3']) tree.write('f', text);
    tree.volume.configure({ 'keep-last': '1' });
    await vi.advanceTimersByTimeAsync(4 * 60_000);
    expect(await tree.volume.prune({ dryRun: true })).toMatchObject({ versions: 2 });
    await vi.advanceTimersByTimeAsync(2 * 60_000);
    await expect.poll(() => numbers(tree, 'f')).toEqual([3]);
  });

  it.for([{ 'keep-last': '1' }, { 'max-size': '1M' }])(
    'by %j spares the past of a file whose newest version is damaged',
    async (settings) => {
      const tree = await Tree.open(undefined, { settings });
      for (const name of ['bad', 'good']) for (const seed of [1, 2]) tree.write(name, noise(600_000, name + seed));
      spoil(tree.folder, noise(600_000, 'bad2'));
      for (const dryRun of [true, false])
        expect(await tree.volume.prune({ dryRun })).toMatchObject({ dropped: [{ path: 'good' }], heldBack: ['bad'] });
      expect(tree.read('.versions/bad/1').equals(noise(600_000, 'bad1'))).toBe(true);
    },
  );

  it('runs at once on a new mount, which applies its settings before it starts the background', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    onTestFinished(() => void vi.useRealTimers());
    const tree = await Tree.open(undefined, { settings: { 'keep-last': '1' } });
    for (const text of ['1', '2', '3']) tree.write('f', text);
    tree.volume.configure({});
    tree.volume.startBackground();
    await vi.advanceTimersByTimeAsync(5000);
    await expect.poll(() => numbers(tree, 'f')).toEqual([3]);
  });

  it('frees what was saved by rename, and keeps a tag exact for a file that was renamed since', async () => {
    const tree = await Tree.open(undefined, { settings: { 'keep-last': '1' } });
    for (let n = 1; n <= 5; n++) {
      tree.write(`sed${n}`, noise(100_000, n));
      tree.move(`sed${n}`, 'a');
      if (n === 1) await tree.volume.history.tag('first');
    }
    tree.move('a', 'b');
    await tree.volume.prune();
    expect(tree.volume.stats().storedBytes - parityBytes(tree.folder)).toBeLessThan(260_000);
    const { steps } = await tree.volume.history.restore('b', { at: 'first' });
    expect([steps, tree.read('b').equals(noise(100_000, 1))]).toEqual([
      [{ action: 'update', path: 'b', kind: 'file' }],
      true,
    ]);
  });

  it('drops only as many of the oldest versions as the cap needs', async () => {
    const tree = await Tree.open(undefined, { settings: { 'max-size': '2M' } });
    for (let n = 1; n <= 20; n++) tree.write('f', noise(200_000, n));
    expect(await tree.volume.prune()).toMatchObject({ overCap: false });
    expect(tree.volume.stats().storedBytes).toBeLessThanOrEqual(2 * 1024 * 1024);
    expect(numbers(tree, 'f').slice(-9)).toEqual([12, 13, 14, 15, 16, 17, 18, 19, 20]);
  });

  it('loses no kept version wherever a kill falls', async () => {
    const images: string[] = [];
    let folder: string | undefined;
    // A transaction is the only write that LevelDB's threads cannot be in the middle of.
    const write: typeof hastyDisk.write = (...args) => {
      hastyDisk.write(...args);
      if (folder && batches === 0 && images.length < 14) images.push(copyAsIfKilled(folder));
    };
    let batches = 0;
    const writeBatch = (work: () => Promise<void>) => (batches++, work().finally(() => batches--));
    const tree = await Tree.open(undefined, {
      disk: { ...hastyDisk, write, writeBatch },
      settings: { 'keep-last': '2' },
    });
    const versions = evolving(10, 5000);
    for (const [i, bytes] of versions.entries()) {
      tree.write('f', bytes);
      if (i === 2) await tree.volume.history.tag('third');
    }
    await tree.volume.compact();
    folder = tree.folder;
    await tree.volume.prune();
    folder = undefined;
    expect(images.length).toBeGreaterThan(3);
    for (const image of images) {
      const recovered = await Tree.open(image);
      for (const n of [3, 9, 10]) expect(recovered.read(`.versions/f/${n}`).equals(versions[n - 1]!)).toBe(true);
      expect((await recovered.volume.check()).damage).toEqual([]);
      await recovered.volume.close();
    }
  });
});

it('du puts the dearest history first', async () => {
  const tree = await Tree.open();
  for (let n = 0; n < 5; n++) tree.write('churning', noise(20_000, n));
  for (const bytes of evolving(5, 50_000)) tree.write('steady', bytes);
  await tree.volume.compact();
  const [first, second] = await tree.volume.history.usage('');
  expect([first!.path, Math.round(first!.historyBytes / 20_000), second!.path, second!.historyBytes < 2000]).toEqual([
    'churning',
    4,
    'steady',
    true,
  ]);
});

describe('purge', () => {
  const secret = noise(1000, 'secret');

  it.for([0, 20_000, 700_000])(
    'leaves the bytes of a file of %i more in no file of the store, temporary names included',
    async (size) => {
      const tree = await Tree.open();
      tree.write('other', noise(3000));
      tree.write('tmp', Buffer.concat([secret, noise(size, 1)]));
      tree.move('tmp', 'keys');
      await tree.volume.history.tag('leaked');
      await tree.volume.compact();
      tree.write('keys', Buffer.alloc(1000), 0);
      expect(isInStore(tree.folder, secret)).toBe(true);
      expect(await tree.volume.purge('keys')).toMatchObject({
        versions: 1,
        kept: [{ path: 'keys', reason: 'current' }],
      });
      expect(isInStore(tree.folder, secret)).toBe(false);
      expect(tree.read('keys').subarray(1000).equals(noise(size, 1))).toBe(true);
      expect((await tree.volume.check()).damage).toEqual([]);
    },
  );

  it('reaches what only a temporary name still holds, and no other file that was renamed', async () => {
    const tree = await Tree.open(undefined, { settings: { 'keep-last': '1' } });
    tree.write('sed1', secret);
    tree.write('unrelated', 'same bytes');
    await tree.volume.history.tag('t');
    tree.move('sed1', 'f');
    tree.move('unrelated', 'elsewhere');
    tree.write('f', 'same bytes');
    await tree.volume.prune();
    tree.remove('f');
    await tree.volume.purge('f');
    expect([isInStore(tree.folder, secret), tree.text('.versions/@t/unrelated')]).toEqual([false, 'same bytes']);
  });

  it('refuses while the deleted file is open', async () => {
    const tree = await Tree.open();
    tree.write('f', secret);
    const handle = tree.open('f');
    tree.remove('f');
    await expect(tree.volume.purge('f')).rejects.toMatchObject({ code: 'EBUSY' });
    tree.close(handle);
    await tree.volume.purge('f');
    expect(isInStore(tree.folder, secret)).toBe(false);
  });

  it("keeps the trail that guards a private file's earlier names", async () => {
    const tree = await Tree.open();
    for (const text of ['1', '2']) tree.write('a', text);
    tree.move('a', 'b');
    tree.move('b', 'c');
    tree.chmod('c', 0o600);
    await tree.volume.purge('b');
    expect(() => tree.read('.versions/a/1', { uid: 4321, gid: 4321, pid: 0 })).toThrow('EACCES');
  });

  it('erases a deleted folder, and names the files that share its bytes', async () => {
    const tree = await Tree.open();
    tree.mkdir('d');
    for (const path of ['d/a', 'copy']) tree.write(path, noise(2000, 'shared'));
    tree.write('d/b', secret);
    tree.remove('d');
    expect(await tree.volume.purge('d')).toMatchObject({ versions: 2, kept: [{ path: 'copy', reason: 'same' }] });
    expect([tree.list('.versions'), isInStore(tree.folder, secret)]).toEqual([['copy'], false]);
    expect(tree.read('copy').equals(noise(2000, 'shared'))).toBe(true);
  });

  it('leaves a history alone that a renamed folder has taken with it', async () => {
    const tree = await Tree.open();
    tree.mkdir('a');
    for (const text of ['1', '2']) tree.write('a/f', text);
    tree.move('a', 'b');
    for (const folder of ['b/x', 'b/y']) {
      tree.mkdir(folder);
      tree.write(`${folder}/g`, folder);
    }
    tree.remove('b/x');
    tree.move('b/y', 'b/x');
    expect(await tree.volume.purge('a')).toMatchObject({
      versions: 0,
      kept: expect.arrayContaining([{ path: 'b/f', reason: 'same' }]),
    });
    expect(tree.past('b/y/g')).toEqual(['b/y']);
    expect(tree.past('b/f')).toEqual(['1', '2']);
  });
});

it('purges on a disk that is too full for packing', async () => {
  let isFull = false;
  const space = (path: string) => (isFull ? { free: 60e6, total: 1e10 } : realDisk.space(path));
  const tree = await Tree.open(undefined, { disk: { ...realDisk, space } });
  tree.write('big', noise(1e6));
  tree.write('note', 'hello world '.repeat(50));
  tree.remove('big');
  isFull = true;
  await expect.poll(() => tree.fs.statfs().freeBlocks).toBeLessThan(20_000);
  // It may say that the disk was too full to erase every trace, but the space comes back.
  await tree.volume.purge('big').catch((error) => expect(error.code).toBe('ENOSPC'));
  expect(tree.volume.stats()).toMatchObject({ versions: 1, storedBytes: expect.toSatisfy((bytes) => bytes < 500_000) });
});
