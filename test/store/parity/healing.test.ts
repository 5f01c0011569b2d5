import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { realDisk } from '../../../src/store/disk.js';
import { minorKey } from '../../../src/store/keys.js';
import { clearDamage } from '../../../src/store/repair/salvage.js';
import { hastyDisk } from '../../support/disks.js';
import { filesBelow, flipBit, loseTail, SMALL_FAULTS, zeroBlock } from '../../support/faults.js';
import { removeParity } from '../../support/parity.js';
import { copyAsIfKilled, noise, temporaryFolder, Tree } from '../../support/stores.js';
import { BLOCK, expectWhole, filled, MIB, open, outcomes, put, tableIn } from './filled.js';
import { internalsOf } from '../../support/internals.js';

describe('after a clean close', () => {
  const cases = Object.keys(SMALL_FAULTS).flatMap((fault) => [
    { fault, store: 'a small store', large: [] },
    { fault, store: 'a larger one', large: [2 * MIB + 5] },
  ]);

  it.for(cases)('$fault in any file of $store costs nothing, and is repaired and listed', async ({ fault, large }) => {
    const { folder, saved } = await filled(...large);
    for (const file of filesBelow(folder)) {
      for (const where of [0, 0.999]) {
        const copy = copyAsIfKilled(folder);
        SMALL_FAULTS[fault](join(copy, file), where);
        const store = await open(copy);
        expectWhole(store, saved, file);
        await store.scrub();
        await store.close();
        // The parity of a manifest goes unread with that manifest.
        if (!file.startsWith('parity/db-MANIFEST')) expect(new Set(outcomes(store)), file).toContainEqual([file, true]);
        if (/^(files|format|db.*ldb)/.test(file))
          expect(fs.readFileSync(join(copy, file)).equals(fs.readFileSync(join(folder, file))), file).toBe(true);
      }
    }
  });

  it.for(['format', 'db/CURRENT', 'db/MANIFEST', 'journal', 'files/2'])('%s may be missing', async (prefix) => {
    const { folder, saved } = await filled();
    const store = await open(folder);
    put(store, saved, 3000);
    await store.close();
    const name = fs
      .readdirSync(folder, { recursive: true })
      .sort()
      .find((file) => file.startsWith(prefix));
    fs.rmSync(join(folder, name));
    expectWhole(await open(folder), saved);
  });

  it('a run of bad blocks is repaired, up to a 32nd of the file', async () => {
    const { folder, saved } = await filled(4 * MIB);
    for (let block = 100; block < 131; block++) zeroBlock(join(folder, 'files/2'), block * BLOCK);
    expectWhole(await open(folder), saved);
  });

  it('parity takes under 5% of the space', async () => {
    const diskBytes = (path: string) =>
      ['', ...fs.readdirSync(path, { recursive: true })].reduce(
        (sum, name) => sum + fs.statSync(join(path, name)).blocks,
        0,
      );
    for (const large of [[250_000], [600_000], [2 * MIB], [600_000, 600_000, 600_000, 600_000], [33 * MIB]]) {
      const { folder } = await filled(...large);
      const parity = diskBytes(join(folder, 'parity'));
      expect(parity / (diskBytes(folder) - parity), `${large}`).toBeLessThan(0.05);
    }
  });

  it('a look at the store that changes nothing leaves it covered', async () => {
    const { folder, saved } = await filled();
    await (await open(folder, { readOnly: true })).close();
    loseTail(
      join(
        folder,
        filesBelow(folder).find((file) => file.startsWith('db/MANIFEST')),
      ),
      1,
    );
    flipBit(join(folder, 'files/1'), 10);
    expectWhole(await open(folder), saved);
  });
});

describe('while the store is open', () => {
  it('a lookup repairs whichever block of a table is damaged, and misses no record', async () => {
    const { folder, saved } = await filled();
    const table = tableIn(folder);
    for (let at = 0; at < fs.statSync(join(folder, table)).size; at += BLOCK) {
      const store = await open(copyAsIfKilled(folder));
      zeroBlock(join(store.folder, table), at);
      store.dropCaches();
      expect([...saved.keys()].filter((node) => !store.findContent(node))).toEqual([]);
      expectWhole(store, saved, `at ${at}`);
      await store.close();
    }
  });

  it('a scan and a compaction repair a table before they read it', async () => {
    const { folder, saved } = await filled();
    const store = await open(folder);
    zeroBlock(join(folder, tableIn(folder)), BLOCK);
    const nodes = [];
    for await (const some of store.nodes()) nodes.push(...some);
    expect(nodes).toEqual([...saved.keys()]);
    zeroBlock(join(folder, tableIn(folder)), 3 * BLOCK);
    for (const steps = store.compaction(); !(await steps.next()).done;);
    await store.close();
    expectWhole(await open(folder), saved);
  });

  it('a lookup in a table that is beyond repair fails, and does not say that there is no record', async () => {
    const { folder, saved } = await filled();
    const store = await open(folder);
    removeParity(folder);
    zeroBlock(join(folder, tableIn(folder)), 0);
    store.dropCaches();
    expect(() => store.findContent([...saved.keys()][0])).toThrow(/fails its checksum/);
  });

  it('a block that the disk cannot read is rebuilt', async () => {
    const { folder, saved } = await filled(2 * MIB);
    const store = await open(folder);
    const [readSync, { ino }, bad] = [fs.readSync, fs.statSync(join(folder, 'files/2')), 9 * BLOCK];
    const failing = vi.spyOn(fs, 'readSync').mockImplementation((fd, buffer, offset, length, position) => {
      if (fs.fstatSync(fd).ino === ino && position < bad + BLOCK && position + length > bad)
        throw Object.assign(new Error('bad sector'), { code: 'EIO' });
      return readSync(fd, buffer, offset, length, position);
    });
    onTestFinished(() => failing.mockRestore());
    expectWhole(store, saved);
    failing.mockRestore();
    expect(store.faults.list()).toMatchObject([{ file: 'files/2', position: bad, repaired: true }]);
  });

  it('a read succeeds even if its repair cannot be written', async () => {
    const { folder, saved } = await filled();
    flipBit(join(folder, 'files/1'), 10);
    const refuse = () => {
      throw Object.assign(new Error('read-only'), { code: 'EROFS' });
    };
    const store = await open(folder, { disk: { ...hastyDisk, open: refuse } });
    expectWhole(store, saved);
    expectWhole(store, saved);
    expect(outcomes(store)).toEqual([['files/1', true]]);
  });

  it('two faults in one stripe give an error and no wrong bytes, unless a scrub came between them', async () => {
    const { folder, saved } = await filled(2 * MIB);
    const [large, stripes] = [[...saved.keys()].at(-1), 15];
    const store = await open(folder);
    flipBit(join(folder, 'files/2'), 0);
    await store.scrub();
    flipBit(join(folder, 'files/2'), stripes * BLOCK);
    expectWhole(store, saved);
    for (const block of [0, stripes]) flipBit(join(folder, 'files/2'), block * BLOCK);
    expect(() => store.bytes(store.content(large).data)).toThrow(/fails its checksum/);
    expect(outcomes(store).at(-1)).toEqual(['files/2', false]);
  });

  it('a scrub replaces damaged parity, and a short one goes on where the last one stopped', async () => {
    const { folder, saved } = await filled(2 * MIB, 2 * MIB);
    const groups = filesBelow(folder).filter((file) => file.startsWith('parity/files'));
    for (const group of groups) zeroBlock(join(folder, group), BLOCK);
    const store = await open(folder);
    fs.readdirSync(join(folder, 'parity')).forEach((name, i) => fs.utimesSync(join(folder, 'parity', name), i, i));
    for (const count of [1, 2]) {
      await store.scrub({ budget: MIB });
      expect(outcomes(store)).toEqual(groups.slice(0, count).map((group) => [group, true]));
    }
    for (const file of ['files/2', 'files/3']) flipBit(join(folder, file), BLOCK);
    expectWhole(store, saved);
  });

  it('a pool that is written again does not take in damage, even after LevelDB has deleted one of its tables', async () => {
    const { folder, saved } = await filled();
    flipBit(join(folder, 'files/1'), 10);
    const [store, table] = [await open(folder), tableIn(folder)];
    put(store, saved, 3000);
    for (const steps = store.compaction(); !(await steps.next()).done;);
    expect(fs.existsSync(join(folder, table))).toBe(false);
    await store.close();
    removeParity(folder);
    expectWhole(await open(folder), saved);
  });

  it('a file leaves its pool before it is removed, and the rest stay covered through a kill', async () => {
    const { folder, saved } = await filled(600_000);
    const [store, large] = [await open(folder), [...saved.keys()].at(-1)];
    store.segments.discard(store.content(large).data);
    saved.delete(large);
    await store.checkpoint();
    const killed = copyAsIfKilled(folder);
    flipBit(join(killed, 'files/1'), 10);
    expectWhole(await open(killed), saved);
    expect(fs.readdirSync(join(killed, 'files'))).toEqual(['1']);
  });

  it('the background covers new data, in the open shared file and in LevelDB’s log too', async () => {
    const tree = await Tree.open(undefined, { disk: hastyDisk });
    const { store } = internalsOf(tree.volume);
    const saved = new Map<number, Buffer>();
    for (const size of [500, 3000, 600_000]) put(store, saved, size);
    tree.volume.startBackground();
    await expect.poll(() => store.isParityBehind).toBe(false);
    const image = copyAsIfKilled(tree.folder);
    await tree.volume.close();
    const covered = filesBelow(image).filter((file) => /^files|\.(log|ldb)$/.test(file));
    expect(covered.length).toBeGreaterThan(2);
    for (const file of covered) {
      const killed = copyAsIfKilled(image);
      SMALL_FAULTS['a zeroed block'](join(killed, file), 0.5);
      expectWhole(await open(killed), saved, file);
    }
  });
});

describe('parity never makes things worse', () => {
  it('by turning a new file into an old one that had its number', async () => {
    const { folder, saved } = await filled();
    const backup = copyAsIfKilled(folder);
    const later = await open(folder);
    put(later, new Map(), 3000);
    await later.close();
    fs.cpSync(join(folder, 'parity'), join(backup, 'parity'), { recursive: true });
    const store = await open(backup);
    store.newNode();
    put(store, saved, 3000);
    await store.scrub();
    await store.close();
    expectWhole(await open(backup), saved);
  });

  it('and without it, a manifest that has lost its tail costs no table', async () => {
    const { folder, saved } = await filled();
    removeParity(folder);
    loseTail(
      join(
        folder,
        filesBelow(folder).find((file) => file.startsWith('db/MANIFEST')),
      ),
      1,
    );
    const store = await open(folder);
    expect(store.damage).toEqual([expect.stringMatching(/MANIFEST.* has lost some of its records/)]);
    for (const [node, bytes] of saved) expect(store.bytes(store.content(node).data).equals(bytes)).toBe(true);
  });

  it('by keeping what was purged', async () => {
    const tree = await Tree.open(undefined, { disk: hastyDisk });
    const secrets = [noise(60, 1), noise(1000, 2), noise(3000, 3), noise(3 * MIB, 4)];
    for (const secret of secrets) {
      tree.write('secret', secret);
      await internalsOf(tree.volume).store.updateParity();
    }
    tree.remove('secret');
    await tree.volume.purge('secret');
    for (const file of filesBelow(tree.folder)) {
      const bytes = fs.readFileSync(join(tree.folder, file));
      for (const secret of secrets) expect(bytes.includes(secret.subarray(20, 50)), file).toBe(false);
    }
    // Mixed with other blocks they would not show, so all parity must be of files that are there now.
    const { catalog } = internalsOf(tree.volume).store['recovered'].parity;
    expect(catalog.coveredFiles().filter((file) => !fs.existsSync(join(tree.folder, file)))).toEqual([]);
    expect(fs.readdirSync(catalog.folder).sort()).toEqual(
      catalog
        .all()
        .map(({ name }) => name)
        .sort(),
    );
  });
});

describe('a journal that has lost a synced change', () => {
  it.for(['emptied', 'zeroed', 'cut'])('is noticed if it was %s, and only until the repair', async (how) => {
    const store = await open((await filled()).folder);
    put(store, new Map(), 500);
    await store.sync();
    const killed = copyAsIfKilled(store.folder);
    const journal = join(
      killed,
      filesBelow(killed).find((file) => file.startsWith('journal')),
    );
    if (how === 'zeroed') zeroBlock(journal, 0);
    else loseTail(journal, how === 'cut' ? 100 : BLOCK);
    const damaged = await open(killed);
    expect(damaged.damage).toEqual([expect.stringMatching(/had been synced/)]);
    clearDamage(killed, realDisk);
    expect((await open(copyAsIfKilled(killed))).damage).toEqual([]);
  });

  it('is not imagined when the mark of the last sync is damaged, and a clean close removes that mark', async () => {
    const [store, saved] = [await open(), new Map<number, Buffer>()];
    put(store, saved, 500);
    await store.sync();
    for (const spoil of Object.values(SMALL_FAULTS)) {
      const killed = copyAsIfKilled(store.folder);
      spoil(join(killed, 'synced'), 0.9);
      expectWhole(await open(killed), saved);
    }
    await store.close();
    expect(fs.readdirSync(store.folder)).not.toContain('synced');
  });
});

describe('a missing journal', () => {
  it('after a crash marks the store as damaged, even before its first checkpoint', async () => {
    for (const folder of [temporaryFolder(), (await filled()).folder]) {
      const store = await open(folder);
      store.link(minorKey(20, 9, 'x'), 1);
      const killed = copyAsIfKilled(folder);
      for (const name of fs.readdirSync(killed)) if (name.startsWith('journal')) fs.rmSync(join(killed, name));
      fs.rmSync(join(killed, 'db/LOG'));
      await (await open(killed)).close();
      expect((await open(killed)).damage).toEqual([expect.stringMatching(/journal is missing/)]);
    }
  });

  it('does so too after a close that had to leave changes in it', async () => {
    const disk = { ...hastyDisk };
    const store = await open(undefined, { disk });
    store.newNode();
    disk.writeBatch = () => Promise.reject(Object.assign(new Error('full'), { code: 'ENOSPC' }));
    await store.close();
    for (const name of fs.readdirSync(store.folder))
      if (name.startsWith('journal')) fs.rmSync(join(store.folder, name));
    expect((await open(store.folder)).damage).toEqual([expect.stringMatching(/journal is missing/)]);
  });
});
