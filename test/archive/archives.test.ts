import fc from 'fast-check';
import { expect, it } from 'vitest';
import { evolving, openArchives, same } from '../support/archives.js';
import { noise } from '../support/stores.js';

it('adds no version for the bytes that the newest has', async () => {
  const { archives, save } = await openArchives();
  const archive = archives.create();
  const results = ['a', 'a', 'b', 'a'].map((text) => save(archive, Buffer.from(text)));
  expect(results.map(({ number }) => number)).toEqual([1, 1, 2, 3]);
  expect(archives.totals()).toEqual({ versions: 3, logicalBytes: 3 });
});

it('finds the version of any moment, and forks up to one', async () => {
  const { archives, save, read } = await openArchives();
  const archive = archives.create();
  for (let n = 1; n <= 200; n++) save(archive, Buffer.from(`${n}`));
  expect([9, 10, 19, 1234, 5000].map((time) => archives.latest(archive, time)?.[0])).toEqual([
    undefined,
    1,
    1,
    123,
    200,
  ]);
  expect(read(archives.fork(archive, { from: 2, until: 45 })).map(String)).toEqual(['2', '3', '4']);
});

it('keeps the newest version literal and the rest as reverse deltas, in clusters of 40', async () => {
  const { archives, background, save, read, depths } = await openArchives();
  const [archive, versions] = [archives.create(), evolving(100, 5000)];
  for (const bytes of versions) save(archive, bytes);
  await background.finish();
  const found = depths(archive);
  // Version 40 ends a cluster, and became a delta on version 80 when that ended the next.
  expect([1, 39, 40, 41, 79, 80, 81, 100].map((n) => found[n - 1])).toEqual([40, 2, 1, 39, 1, 0, 19, 0]);
  expect(same(read(archive), versions)).toBe(true);
  expect(background.pending).toBe(0);
});

it('bounds every chain however long the history is', async () => {
  const { archives, background, save, read, depths } = await openArchives({ clusterLength: 4 });
  const [archive, versions] = [archives.create(), evolving(300, 2000)];
  for (const bytes of versions) save(archive, bytes);
  await background.finish();
  expect(Math.max(...depths(archive))).toBeLessThanOrEqual(4 + 16);
  expect(depths(archive).filter((depth) => depth === 0).length).toBeLessThan(8);
  expect(same(read(archive), versions)).toBe(true);
});

it('stores equal content once, whichever archives it is in', async () => {
  const { store, archives, background, save, read } = await openArchives();
  const bytes = noise(300_000);
  const all = Array.from({ length: 60 }, () => archives.create());
  for (const archive of all) save(archive, bytes);
  await background.finish();
  expect(store.segments.fileBytes()).toBeLessThan(310_000);
  expect(all.every((archive) => same(read(archive), [bytes]))).toBe(true);
});

it('reads back every version when archives share, repeat and swap contents', async () => {
  const { archives, background, save, read, depths } = await openArchives({ clusterLength: 3 });
  const steps = fc.array(fc.tuple(fc.nat(2), fc.nat(7), fc.nat(9)), { maxLength: 120, size: 'max' });
  let run = 0;
  await fc.assert(
    fc.asyncProperty(steps, async (list) => {
      const pool = [Buffer.alloc(0), ...evolving(7, 1500, run++)];
      const lineages = [0, 1, 2].map(() => ({ archive: archives.create(), saved: [] as Buffer[] }));
      for (const [which, content, pause] of list) {
        const { archive, saved } = lineages[which]!;
        if (save(archive, pool[content]!).added) saved.push(pool[content]!);
        if (pause === 0) await background.finish();
      }
      await background.finish();
      for (const { archive, saved } of lineages) {
        expect(same(read(archive), saved)).toBe(true);
        expect(Math.max(0, ...depths(archive))).toBeLessThanOrEqual(3 + 16);
      }
    }),
    { seed: 4, numRuns: 10 },
  );
});
