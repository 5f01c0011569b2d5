import fs from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import { versionsKey } from '../../src/archive/well-known-nodes.js';
import { repairFromAllSources } from '../../src/daemon/repair.js';
import { RemoteState } from '../../src/remote/state/remote-state.js';
import { RAW } from '../../src/store/schema.js';
import { Store } from '../../src/store/store.js';
import { lossLists, purgeLossLists } from '../../src/volume/check/losses.js';
import { repairStore } from '../../src/volume/check/repair.js';
import { assemble } from '../../src/volume/parts.js';
import { inodeKey, nameLogLinkKey, timelineKey } from '../../src/volume/records/well-known-nodes.js';
import { spoil } from '../support/damage.js';
import { Bucket, converge, Device, openTree } from '../support/remotes.js';
import { copyAsIfKilled, ME, noise, type Tree } from '../support/stores.js';
import { type Internals, internalsOf } from '../support/internals.js';

const [ONE, TWO] = [noise(5000, 1), noise(6000, 2)];

/** Closes a volume, changes its records behind its back, and repairs it. */
async function repairedAfter(tree: Tree, damage: (internals: Internals) => unknown) {
  await tree.volume.close();
  const store = await Store.open(tree.folder);
  await damage(assemble(store));
  await store.close();
  const report = await repairStore(tree.folder);
  expect(report.remaining).toEqual([]);
  return { ...report, tree: await openTree(tree.folder) };
}

const archiveOf = ({ nameLogs }: Internals, name: string) => nameLogs.state(nameLogs.of(1), name).archive;
const lines = (list: string | null) => fs.readFileSync(list!, 'latin1').split('\n').slice(1, -1);

describe('a repair invents nothing', () => {
  it('for a file or a link that has lost both its inode and its history', async () => {
    const before = await openTree();
    before.write('f', ONE);
    before.fs.symlink(1, 'link', 'f', ME);
    const inos = [before.ino('f'), before.ino('link')];
    const { tree, lost } = await repairedAfter(before, ({ store, nameLogs }) => {
      for (const key of [timelineKey(nameLogs.of(1)), ...inos.map((ino) => inodeKey(ino))]) store.delete(key);
    });
    expect(tree.list()).toEqual(['lost+found']);
    expect(lost.items.filter(({ kind }) => kind === 'file').map(({ path }) => path)).toEqual(['f', 'link']);
  });

  it('for a file that has lost its inode and its list of versions', async () => {
    const before = await openTree();
    before.write('f', ONE);
    const ino = before.ino('f');
    const { tree, lost } = await repairedAfter(before, (internals) => {
      for (const key of [inodeKey(ino), versionsKey(archiveOf(internals, 'f'))]) internals.store.delete(key);
    });
    expect([tree.find('f'), lost.files, lost.isUnknown]).toEqual([undefined, 1, true]);
    expect(tree.list('lost+found').map((name) => tree.read(`lost+found/${name}`))).toEqual([ONE]);
  });

  it('and reports an older version that stands in for a lost inode', async () => {
    const before = await openTree();
    for (const bytes of [ONE, TWO]) before.write('f', bytes);
    const ino = before.ino('f');
    const { tree, lost, repairs } = await repairedAfter(before, (internals) => {
      internals.archives.remove(archiveOf(internals, 'f'), 2);
      internals.store.delete(inodeKey(ino));
    });
    expect([tree.read('f'), lost.files]).toEqual([ONE, 1]);
    expect(repairs).toContainEqual(expect.objectContaining({ action: 'reverted', path: 'f' }));
  });

  it.for([true, false])('when the first, empty copy of an inode shows through (history kept: %s)', async (isKept) => {
    const before = await openTree();
    const handle = before.open('f');
    const ino = before.ino('f');
    const stale = internalsOf(before.volume).inodes.get(ino);
    await new Promise((resolve) => setTimeout(resolve, 5));
    before.fs.write(handle, 0, ONE, ME);
    before.close(handle);
    const { tree, lost } = await repairedAfter(before, ({ inodes, store, nameLogs }) => {
      inodes.restore(ino, stale);
      if (!isKept) store.delete(timelineKey(nameLogs.of(1)));
      return store.markDamaged('a table is lost');
    });
    expect([tree.find('f') && tree.read('f'), lost.files]).toEqual(isKept ? [ONE, 0] : [undefined, 1]);
  });

  it('by going back to the empty version that a file began as', async () => {
    const before = await openTree();
    for (const bytes of ['', ONE]) before.write('f', bytes);
    const { tree, lost } = await repairedAfter(before, () => spoil(before.folder, ONE));
    expect([tree.find('f'), lost.files]).toEqual([undefined, 1]);
  });
});

describe('the list of losses', () => {
  const ODD = 'tab\tand \xff\\x41\n';

  async function withDamage() {
    const tree = await openTree();
    tree.write(ODD, ONE);
    await tree.volume.close();
    spoil(tree.folder, ONE);
    return tree.folder;
  }

  it('accounts for each line of damage that the store had noted', async () => {
    const { lost } = await repairedAfter(await openTree(), ({ store }) => store.markDamaged('the journal is missing'));
    expect(lost).toMatchObject({ files: 0, versions: 0, isUnknown: true });
    expect(lines(lost.list)).toEqual(['unknown\t\t\t\tthe journal is missing']);
  });

  it('outlasts a repair that is cut short after it has discarded something', async () => {
    const folder = await withDamage();
    const reimport = () => Promise.reject(new Error('cut'));
    const plainCopy = { refetch: vi.fn(), keepTrusting: vi.fn(), beforeDiscarding: vi.fn(), reimport };
    await expect(repairStore(folder, { plainCopy })).rejects.toThrow('cut');
    fs.appendFileSync(lossLists(folder)[0]!, 'version\thalf a li');
    const { lost, repairs } = await repairStore(folder);
    expect(repairs).toEqual([]);
    expect(lost).toMatchObject({ files: 1, versions: 1, bytes: ONE.length, isUnknown: false });
    expect(lost.items.map(({ path }) => path)).toEqual([ODD, ODD]);
    expect(lossLists(folder)).toEqual([lost.list]);
  });

  it('outlasts the next repair, and loses only names to a purge', async () => {
    const folder = await withDamage();
    const first = (await repairStore(folder)).lost.list;
    const listed = lines(first);
    const tree = await openTree(folder);
    tree.write('other', TWO);
    const { lost } = await repairedAfter(tree, () => spoil(folder, TWO));
    expect([lossLists(folder), lines(first), lost.files]).toEqual([[first, lost.list], listed, 1]);
    purgeLossLists(folder, 'other', realDisk);
    expect(lines(first)).toEqual(listed);
    expect(lines(lost.list).map((line) => line.split('\t', 4).join())).toEqual([
      'file,(purged),,6000',
      'version,(purged),1,6000',
    ]);
  });
});

it.for([false, true])('a repair passes no loss on to other devices (offline: %s)', async (offline) => {
  const a = await Device.join(await Bucket.create());
  const [large, later] = [noise(100_000, 3), noise(7000, 4)];
  for (const bytes of [ONE, TWO]) a.tree.write('reverted', bytes);
  // Going back past the empty version makes a new one, which is later than the remote's.
  for (const bytes of ['first', '', later]) a.tree.write('saved again', bytes);
  a.tree.write('discarded', large);
  await a.push();
  const b = await Device.clone(a.bucket);
  await a.remotes.stop();
  await a.tree.volume.close();
  for (const bytes of [TWO, large, later]) spoil(a.tree.folder, bytes);
  const { lost } = await repairFromAllSources(a.tree.folder, { offline, connect: async () => a.bucket.connect() });
  expect(lost.files).toBe(offline ? 3 : 0);
  const repaired = new Device(await openTree(a.tree.folder), a.bucket);
  await converge(repaired, b);
  for (const { tree } of [repaired, b]) {
    expect(tree.list().filter((name) => name !== 'lost+found')).toEqual(['discarded', 'reverted', 'saved again']);
    const wanted = Object.entries({ discarded: large, reverted: TWO, 'saved again': later });
    expect(wanted.map(([path, bytes]) => tree.read(path).equals(bytes))).toEqual([true, true, true]);
  }
});

it("a repair does not fetch the remote's version for another that got the same number", async () => {
  const device = await Device.join(await Bucket.create());
  device.tree.write('f', 'first');
  await device.push();
  await internalsOf(device.tree.volume).store.checkpoint();
  const rolledBack = copyAsIfKilled(device.tree.folder);
  device.tree.write('f', noise(TWO.length, 'pushed, and then lost here'));
  await device.push();
  const tree = await openTree(rolledBack);
  await new Promise((resolve) => setTimeout(resolve, 5));
  tree.write('f', TWO);
  await tree.volume.close();
  spoil(rolledBack, TWO);
  const { lost } = await repairFromAllSources(rolledBack, { connect: async () => device.bucket.connect() });
  expect([lost.versions, (await openTree(rolledBack)).past('f')]).toEqual([1, ['first']]);
});

it('a repair finds a version on the remote though the note of its id is lost', async () => {
  const device = await Device.join(await Bucket.create());
  for (const bytes of [ONE, TWO]) device.tree.write('f', bytes);
  await device.push();
  await device.remotes.stop();
  RemoteState.all(device.tree.volume)[0]!.table('ids', RAW).destroy();
  await device.tree.volume.close();
  spoil(device.tree.folder, ONE);
  const { lost } = await repairFromAllSources(device.tree.folder, { connect: async () => device.bucket.connect() });
  expect([lost.list, (await openTree(device.tree.folder)).versions('f')]).toEqual([null, [ONE, TWO]]);
});

it("names a history by its live path, although a salvaged folder's history refers to it too", async () => {
  const before = await openTree();
  for (const folder of ['d', 'd/s']) before.mkdir(folder);
  for (const bytes of [ONE, TWO]) before.write('d/s/a', bytes);
  const d = before.ino('d');
  const { tree, repairs } = await repairedAfter(before, ({ store, nameLogs }) => {
    for (const key of [timelineKey(nameLogs.of(1)), nameLogLinkKey(d)]) store.delete(key);
  });
  expect(repairs).toContainEqual(expect.objectContaining({ action: 'salvaged', path: expect.stringContaining('#') }));
  expect((await tree.volume.history.usage('')).map(({ path }) => path)).toEqual(['d/s/a']);
  await tree.volume.purge('d/s/a');
  expect(tree.versions('d/s/a')).toEqual([TWO]);
});
