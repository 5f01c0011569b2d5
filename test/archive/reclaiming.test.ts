import { describe, expect, it } from 'vitest';
import { filesHolding, openArchives, same } from '../support/archives.js';
import { noise } from '../support/stores.js';

describe.for(['reverse', 'forward'] as const)('with %s deltas', (method) => {
  it('gives back the room of removed versions', async () => {
    const { store, archives, background, save, read } = await openArchives({ method });
    const archive = archives.create();
    const versions = Array.from({ length: 6 }, (_, i) => Buffer.concat([noise(50_000), noise(20_000, i + 1)]));
    for (const bytes of versions) save(archive, bytes);
    await background.finish();
    for (const number of [1, 3, 4, 6]) archives.remove(archive, number);
    await background.finish();
    expect(store.segments.fileBytes()).toBeLessThan(100_000);
    expect(same(read(archive), [versions[1]!, versions[4]!])).toBe(true);
  });

  it("erases a dropped version's own bytes from every file, wherever they lay", async () => {
    const { store, archives, background, save, read } = await openArchives({ method });
    const cases = [60, 1000, 20_000, 600_000].flatMap((size) =>
      [1, 2, 3].map((dropped) => {
        const secret = noise(size / 2, `secret ${size} ${dropped}`);
        const common = noise(size, `common ${size} ${dropped}`);
        const versions = [1, 2, 3].map((n) => Buffer.concat([common, n === dropped ? secret : Buffer.from(`${n}`)]));
        const archive = archives.create();
        for (const bytes of versions) save(archive, bytes);
        return { archive, dropped, trace: secret.subarray(8, 28), kept: versions.toSpliced(dropped - 1, 1) };
      }),
    );
    await background.finish();
    const traced = () => cases.filter(({ trace }) => filesHolding(store.folder, trace).length > 0).length;
    expect(traced()).toBeGreaterThanOrEqual(6);
    for (const { archive, dropped } of cases) archives.remove(archive, dropped);
    await background.finish(undefined, 'erase');
    expect(traced()).toBe(0);
    // A search of the files cannot see into packs.
    for await (const nodes of store.nodes()) {
      for (const bytes of nodes.map((node) => archives.contents.bytes(node)))
        expect(cases.some(({ trace }) => bytes.includes(trace))).toBe(false);
    }
    expect(cases.every(({ archive, kept }) => same(read(archive), kept))).toBe(true);
  });
});

it('gives back what overlays have overwritten, as the versions that showed it go', async () => {
  const { store, archives, contents, background, save, edit, read } = await openArchives();
  const [archive, bytes] = [archives.create(), noise(400_000)];
  save(archive, bytes);
  for (const at of [0, 150_000]) {
    noise(150_000, at + 1).copy(bytes, at);
    edit(archive, at, noise(150_000, at + 1));
  }
  for (const [number, most] of [
    [1, 570_000],
    [2, 420_000],
  ] as const) {
    archives.remove(archive, number);
    expect(contents.hasHidden).toBe(true);
    await background.finish();
    expect(contents.hasHidden).toBe(false);
    expect(store.segments.fileBytes()).toBeLessThan(most);
  }
  expect(read(archive)[0]!.equals(bytes)).toBe(true);
});

it('takes further edits of an overlay whose base was removed', async () => {
  const { archives, background, save, edit, read } = await openArchives();
  const [archive, bytes] = [archives.create(), noise(200_000)];
  save(archive, bytes);
  edit(archive, 1000, noise(500, 1));
  await background.finish();
  // A copy of the overlay keeps it current while its first archive moves on.
  const copy = archives.fork(archive, { from: 2 });
  archives.remove(archive, 1);
  await background.finish();
  save(archive, bytes.subarray(2000));
  await background.finish();
  edit(copy, 5000, noise(500, 2));
  noise(500, 1).copy(bytes, 1000);
  noise(500, 2).copy(bytes, 5000);
  expect(read(copy)[1]!.equals(bytes)).toBe(true);
});
