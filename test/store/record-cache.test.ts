import { expect, it } from 'vitest';
import { RecordCache } from '../../src/store/database/record-cache.js';

function afterScan(records: number) {
  const cache = new RecordCache();
  for (let n = 0; n < records; n++) cache.noteRead(`${n}`, n, 100);
  return cache;
}

it('keeps most of what it has through a scan of several times its size', () => {
  const cache = afterScan(200_000);
  expect([cache.get('30000'), cache.get('199999')]).toEqual([30_000, 199_999]);
});

it('never gives a record that has been written over, though it was only passing through', () => {
  const cache = afterScan(50_000);
  for (let n = 49_990; n < 50_000; n++) cache.noteWritten(`${n}`, undefined, 0);
  expect(Array.from({ length: 10 }, (_, i) => cache.get(`${49_990 + i}`))).toEqual(Array(10).fill(undefined));
});
