import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { sweepIndexFolders } from '../../../src/remote/index/index-folder.js';
import { NodeRecords } from '../../../src/remote/index/node-records.js';
import { TemporaryIndex } from '../../../src/remote/index/temporary-index.js';
import { TEXT } from '../../../src/store/schema.js';
import { arrayOf, Bucket, Device, limitIndexes, texts, URL } from '../../support/remotes.js';
import { noise, temporaryFolder } from '../../support/stores.js';

function openIndex(store: string | undefined) {
  const index = new TemporaryIndex(store);
  onTestFinished(() => index.close());
  return index;
}

const bytes = fc.string({ unit: fc.constantFrom('\0', 'a', '\x7f', '\x80', '\xff'), maxLength: 3 });

it('has tables that behave as sorted maps, wherever their rows are', async () => {
  const store = temporaryFolder();
  const steps = fc.array(fc.tuple(fc.nat(1), bytes, bytes, fc.boolean()), { maxLength: 40, size: 'max' });
  const property = fc.asyncProperty(fc.constantFrom(0, 800, 1e6), steps, async (budget, all) => {
    limitIndexes(budget);
    const index = openIndex(store);
    const tables = [0, 1].map(() => ({ table: index.table(TEXT), model: new Map<string, string>() }));
    for (const [which, key, value, scans] of all) {
      const { table, model } = tables[which]!;
      // The table is used while it spills.
      const spilling = index.pause();
      expect(table.get(key)).toBe(model.get(key));
      table.set(key, value);
      model.set(key, value);
      await spilling;
      const prefix = value.slice(0, 1);
      const sorted = [...model].filter(([name]) => name.startsWith(prefix)).sort(([a], [b]) => (a < b ? -1 : 1));
      if (scans) expect(await arrayOf(table.entries(prefix))).toEqual(sorted);
    }
    await index.close();
  });
  await fc.assert(property, { numRuns: 15 });
});

it('gives the latest records of a node that fills many rows, as of any entry', async () => {
  limitIndexes(10_000);
  const index = openIndex(temporaryFolder());
  const records = new NodeRecords(index, TEXT);
  const keys = Array.from({ length: 1500 }, (_, i) => String(i)).sort();
  for (const entry of [1, 2]) {
    for (const [i, key] of keys.toReversed().entries()) {
      for (const node of [0, 1 + i]) records.add(node, key, `${key} of ${entry}`, entry);
      await index.pause();
    }
  }
  for (const upTo of [1, 2])
    expect([...records.of(0, { after: 0, upTo })]).toEqual(keys.map((key) => `${key} of ${upTo}`));
  expect(await arrayOf(records.nodes({ after: 0, upTo: 2 }))).toHaveLength(1501);
});

it('spills to a private folder, removes it, and then answers nothing', async () => {
  limitIndexes(100);
  const parent = temporaryFolder();
  vi.stubEnv('TMPDIR', parent);
  onTestFinished(() => void vi.unstubAllEnvs());
  const index = openIndex(undefined);
  const table = index.table(TEXT);
  table.set('small', '');
  await index.pause();
  expect(readdirSync(parent)).toEqual([]);
  table.set('large', 'x'.repeat(100));
  await index.pause();
  const [own] = readdirSync(parent);
  expect(statSync(join(parent, own!)).mode & 0o777).toBe(0o700);

  mkdirSync(join(parent, `yore-index-${spawnSync('true').pid}-killed`));
  await sweepIndexFolders();
  expect(readdirSync(parent)).toEqual([own]);
  await index.close();
  expect(readdirSync(parent)).toEqual([]);
  expect(() => table.get('large')).toThrow(/closed/);
});

it('serves a collection, a check and a clone from the disk, and leaves nothing in the store', async () => {
  limitIndexes(0);
  const device = await Device.join(await Bucket.create());
  const { tree, remotes, bucket } = device;
  for (const [i, name] of ['kept', 'kept', 'purged'].entries()) tree.write(name, `${noise(2000).toString('hex')}${i}`);
  await device.push();
  await tree.volume.purge('purged', { onErase: () => remotes.notePurge() });
  let hasSpilled = false;
  device.intercept = async (_, proceed) => ((hasSpilled ||= existsSync(join(tree.folder, 'scratch'))), proceed());
  await device.push();
  expect(await remotes.check(URL)).toMatchObject({ damage: [] });
  const copy = await Device.clone(bucket);
  expect([texts(copy.tree), copy.tree.past('kept')]).toEqual([texts(tree), tree.past('kept')]);
  expect([hasSpilled, existsSync(join(tree.folder, 'scratch'))]).toEqual([true, false]);
});

it('stops a collection before it deletes anything, if it cannot be written', async () => {
  const device = await Device.join(await Bucket.create());
  device.tree.write('f', 'text');
  await device.push();
  limitIndexes(0);
  writeFileSync(join(device.tree.folder, 'scratch'), 'in the way');
  const before = [...device.bucket.objects.keys()];
  await expect(device.collect()).rejects.toMatchObject({ code: 'EIO', message: /index cannot be kept/ });
  expect([...device.bucket.objects.keys()]).toEqual(before);
});
