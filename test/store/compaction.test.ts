import { mkdirSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import type { Data } from '../../src/store/minor.js';
import type { Store } from '../../src/store/store.js';
import { filesHolding, runOut } from '../support/archives.js';
import { hastyDisk } from '../support/disks.js';
import { noise, openStore } from '../support/stores.js';

const addCells = (store: Store, count: number, size: number) =>
  store.transact(() => Array.from({ length: count }, (_, i) => store.segments.create(noise(size, i))));

async function erase(store: Store, cell: Data) {
  store.segments.discard(cell);
  await store.checkpoint();
}

it('keeps the records at the bounds of its steps', async () => {
  const store = await openStore();
  const cells = addCells(store, 100, 1000);
  await runOut(store.compaction());
  let steps = 0;
  for (const job = store.compaction(20_000); !(await job.next()).done;) steps++;
  expect(steps).toBeGreaterThan(5);
  expect(cells.map((cell) => store.bytes(cell))).toEqual(cells.map((_, i) => noise(1000, i)));
});

it('keeps no old value for the sake of a verification that is under way', async () => {
  const store = await openStore(undefined, { disk: hastyDisk });
  const cells = addCells(store, 30_000, 100);
  const trace = noise(100, 7).subarray(10, 40);
  await store.checkpoint();
  expect(filesHolding(store.folder, trace)).not.toEqual([]);
  await Promise.all([store.verifyRecords(), erase(store, cells[7]!).then(() => runOut(store.compaction()))]);
  expect(filesHolding(store.folder, trace)).toEqual([]);
});

it('fails if LevelDB could not write its tables, and erases at the next attempt', async () => {
  let afterBatch = (): void => undefined;
  const store = await openStore(undefined, {
    disk: { ...hastyDisk, writeBatch: (write) => write().then(() => afterBatch()) },
  });
  const [cell] = addCells(store, 10, 1000);
  const trace = noise(1000, 0).subarray(10, 40);
  await runOut(store.compaction());
  await erase(store, cell!);

  // Folders take the names of the next tables.
  const database = join(store.folder, 'db');
  const obstacles: string[] = [];
  afterBatch = () => {
    afterBatch = () => undefined;
    const last = Math.max(...readdirSync(database).map((name) => parseInt(name) || 0));
    for (let n = last + 1; n < last + 10; n++) obstacles.push(join(database, `${String(n).padStart(6, '0')}.ldb`));
    for (const path of obstacles) mkdirSync(path);
  };
  await expect(runOut(store.compaction())).rejects.toThrow(/\.ldb/);
  expect(filesHolding(store.folder, trace)).not.toEqual([]);

  for (const path of obstacles) rmSync(path, { recursive: true });
  await runOut(store.compaction());
  expect(filesHolding(store.folder, trace)).toEqual([]);
});
