import { expect, it } from 'vitest';
import { evolving, openArchives, same } from '../support/archives.js';
import { noise } from '../support/stores.js';

it('needs at most one forward delta for any version, also one that returns', async () => {
  const { archives, background, save, read, depths } = await openArchives({ method: 'forward' });
  const [archive, first] = [archives.create(), evolving(60, 3000)];
  const versions = [...first, first[10]!, first[0]!, first[30]!];
  for (const bytes of versions) save(archive, bytes);
  await background.finish();
  expect(Math.max(...depths(archive))).toBe(1);
  expect(depths(archive).filter((depth) => depth === 0).length).toBeLessThan(10);
  expect(same(read(archive), versions)).toBe(true);
});

it('ends a forward cluster at the local minimum of its compression', async () => {
  const { archives, background, save, depths } = await openArchives({ method: 'forward' });
  const [archive, bytes] = [archives.create(), noise(20_000)];
  // The nth delta costs 1000n. The cluster's mean is 35,000 / 6 after the fifth, which the sixth would raise.
  for (let n = 0; n < 14; n++) {
    noise(1000, `change ${n}`).copy(bytes, n * 1000);
    save(archive, bytes);
  }
  await background.finish();
  expect(depths(archive).join('')).toBe('01111101111101');
});

it('stores alternating contents in less room with the source buffer', async () => {
  const sides = ['a', 'b'].map((seed) => evolving(6, 5000, seed));
  const versions = Array.from({ length: 12 }, (_, i) => Buffer.concat([noise(5000), sides[i % 2]![i >> 1]!]));
  const stored = async (sourceBuffer: boolean) => {
    const { store, archives, background, save, read } = await openArchives({ sourceBuffer });
    const archive = archives.create();
    for (const bytes of versions) save(archive, bytes);
    await background.finish();
    expect(same(read(archive), versions)).toBe(true);
    return store.segments.fileBytes();
  };
  expect(await stored(true)).toBeLessThan((await stored(false)) / 2);
});
