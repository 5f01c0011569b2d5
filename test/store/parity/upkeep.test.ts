import fs from 'node:fs';
import { basename, join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Chunk } from '../../../src/store/parity/chunks.js';
import { Store } from '../../../src/store/store.js';
import { hastyDisk } from '../../support/disks.js';
import { filesBelow, flipBit, loseTail, zeroBlock } from '../../support/faults.js';
import { copyAsIfKilled, noise, Tree } from '../../support/stores.js';
import { BLOCK, expectWhole, filled, MIB, open, outcomes, put, tableIn } from './filled.js';
import { internalsOf } from '../../support/internals.js';

const named = (folder: string, prefix: string) => filesBelow(folder).find((file) => file.startsWith(prefix));
const parityOf = (store: Store) => store['recovered'].parity;
/** All that is free lies within the reserve, which new data may not take. */
const FULL = { free: 10 * MIB, total: 1000 * MIB };

/** Has every read of a file fail with EIO, LevelDB's too: nothing is mapped at the start of a process's memory. */
function makeUnreadable(file: string) {
  fs.rmSync(file, { force: true });
  fs.symlinkSync('/proc/self/mem', file);
}

describe('new tables get parity, and old ones keep it, after a fault', () => {
  it.for([
    ['db/CURRENT', flipBit],
    ['db/MANIFEST', flipBit],
    ['db/MANIFEST', loseTail],
  ] as const)('in %s of an open store', async ([prefix, spoil]) => {
    const { folder, saved } = await filled();
    const store = await open(folder);
    await store.updateParity();
    const file = named(folder, prefix);
    spoil(join(folder, file), 10);
    put(store, saved, 3000);
    await store.updateParity();
    expect(outcomes(store)).toEqual([[file, true]]);
    const killed = copyAsIfKilled(folder);
    flipBit(join(killed, tableIn(killed)), 10);
    expectWhole(await open(killed), saved);
  });
});

it.for([false, true])('the new manifest can be covered at once, with readOnly %s', async (readOnly) => {
  const { folder, saved } = await filled();
  const store = await open(folder, { readOnly });
  await store.coverDatabase();
  expect(store.isParityBehind).toBe(true);
  flipBit(join(folder, named(folder, 'db/MANIFEST')), 20);
  await store.close();
  expectWhole(await open(folder), saved);
});

describe('a file that the disk cannot read', () => {
  it('is written again if it is CURRENT', async () => {
    const { folder, saved } = await filled();
    makeUnreadable(join(folder, 'db/CURRENT'));
    expectWhole(await open(folder), saved);
  });

  it('still marks the store as damaged if it is the list of damage', async () => {
    const { folder } = await filled();
    makeUnreadable(join(folder, 'damaged'));
    expect((await open(folder)).damage).toEqual([expect.stringMatching(/cannot be read/)]);
  });

  it('is reported if it is the journal, whose changes before the bad block are kept', async () => {
    const [store, saved] = [await open(), new Map<number, Buffer>()];
    put(store, saved, 500);
    for (let i = 0; i < 4; i++) put(store, new Map(), 2000);
    const killed = copyAsIfKilled(store.folder);
    const [readSync, { ino }] = [fs.readSync, fs.statSync(join(killed, named(killed, 'journal')))];
    const failing = vi.spyOn(fs, 'readSync').mockImplementation((fd, buffer, ...range) => {
      if (fs.fstatSync(fd).ino === ino && (range[2] ?? 0) + buffer.length > BLOCK)
        throw Object.assign(new Error('bad sector'), { code: 'EIO' });
      return readSync(fd, buffer, ...range);
    });
    onTestFinished(() => failing.mockRestore());
    const reopened = await open(killed);
    expect(reopened.damage).toEqual([expect.stringMatching(/journal.*cannot be read/)]);
    for (const [node, bytes] of saved) expect(reopened.bytes(reopened.content(node).data)).toEqual(bytes);
  });
});

it('a repair leaves alone the part of a block that is newer than its parity', async () => {
  const [store, saved] = [await open(), new Map<number, Buffer>()];
  put(store, saved, 2100);
  await store.updateParity();
  put(store, saved, 2100);
  // What a scrub reads when the disk has lost a block that the kernel's cache still holds.
  expect(parityOf(store).repairer.correct('files/1', new Chunk(0, noise(BLOCK), BLOCK))).toBe('repaired');
  expectWhole(store, saved);
});

it('a search for the last key repairs the tables that it opens, though they lie outside its range', async () => {
  const { folder } = await filled();
  const store = await open(folder);
  const { database } = store['recovered'];
  const last = await database.keyBefore('\xff');
  const table = join(folder, tableIn(folder));
  flipBit(table, fs.readFileSync(table).lastIndexOf(Buffer.from([0xf0, 1])) + 2, 7);
  // As in a database that is too large to be verified as it opens.
  database['verifiedAt'] = -Infinity;
  expect(await database.keyBefore('\xff')).toBe(last);
  expect(outcomes(store)).toEqual([[tableIn(folder), true]]);
});

it('a rebuild of the database first repairs every table that parity can', async () => {
  const { folder, saved } = await filled(2 * MIB);
  const later = new Map<number, Buffer>();
  const [first, store] = [tableIn(folder), await open(folder)];
  for (let i = 0; i < 300; i++) put(store, later, 2000);
  await store.close();
  const second = filesBelow(folder).find((file) => file.endsWith('.ldb') && file !== first);
  for (const [lost, flipped, kept] of [
    [first, second, later],
    [second, first, saved],
  ] as const) {
    const copy = copyAsIfKilled(folder);
    for (let block = 0; block < 8; block++) zeroBlock(join(copy, lost), block * BLOCK);
    zeroBlock(join(copy, flipped), BLOCK);
    const rebuilt = await open(copy);
    expect(rebuilt.damage).not.toEqual([]);
    for (const [node, bytes] of kept) expect(rebuilt.bytes(rebuilt.content(node).data).equals(bytes)).toBe(true);
  }
});

describe('on a full disk', () => {
  it('a purge succeeds, and leaves no parity of what it erased', async () => {
    const disk = { ...hastyDisk };
    const tree = await Tree.open(undefined, { disk });
    const { store } = internalsOf(tree.volume);
    tree.write('secret', noise(3 * MIB));
    await tree.volume.compact();
    put(store, new Map(), 3 * MIB);
    tree.remove('secret');
    disk.space = () => FULL;
    store.reserve['allowance'] = 0;
    await tree.volume.purge('secret');
    const gone = parityOf(store)
      .catalog.coveredFiles()
      .filter((file) => !fs.existsSync(join(tree.folder, file)));
    expect(gone).toEqual([]);
  });

  it('the records and the manifest keep their parity, though a large file finds no room for its own', async () => {
    const { folder, saved } = await filled();
    const store = await open(folder, { disk: { ...hastyDisk, space: () => FULL } });
    put(store, saved, 3 * MIB);
    await store.close();
    for (const file of filesBelow(folder).filter((name) => /^db.*(ldb|MANIFEST.*)$|^files.1$/.test(name))) {
      const copy = copyAsIfKilled(folder);
      flipBit(join(copy, file), 10);
      expectWhole(await open(copy), saved, file);
    }
  });
});

it('a checkpoint that removes a file waits for one pool at most', async () => {
  const events: string[] = [];
  const [disk, saved] = [{ ...hastyDisk }, new Map<number, Buffer>()];
  const store = await open(undefined, { disk });
  for (let i = 0; i < 40; i++) {
    put(store, saved, 400_000);
    store.segments.sealShared();
  }
  const large = put(store, new Map(), MIB);
  let release: Promise<unknown> | undefined;
  disk.rename = (from, to) => {
    hastyDisk.rename(from, to);
    if (!basename(to).startsWith('pool')) return;
    events.push('pool');
    release ??= parityOf(store)
      .release([`files/${store.content(large).data.file}`])
      .then(() => events.push('released'));
  };
  await store.updateParity();
  await release;
  expect(events.slice(0, 4)).toEqual(['pool', 'released', 'pool', 'pool']);
  for (const file of ['files/1', 'files/40']) flipBit(join(store.folder, file), 10);
  expectWhole(store, saved);
});

it('a close that lets another process in for a moment does not undo that one’s parity', async () => {
  const { folder, saved } = await filled();
  const store = await open(folder);
  const { database } = store['recovered'];
  const close = database.close.bind(database);
  vi.spyOn(database, 'close').mockImplementationOnce(async (isClean) => {
    await close(isClean);
    const other = await Store.open(folder, { disk: hastyDisk });
    put(other, saved, 3000);
    await other.close();
  });
  await store.close();
  flipBit(join(folder, 'files/2'), 10);
  expectWhole(await open(folder), saved);
});
