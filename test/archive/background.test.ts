import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Inspection } from '../../src/volume/check/inspect.js';
import { ROOT_INODE } from '../../src/volume/file-system.js';
import { hastyDisk } from '../support/disks.js';
import { evolving, hexText, openArchives, openRounds, runOut, same } from '../support/archives.js';
import { noise, Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

it('catches up by itself', async () => {
  const { archives, contents, background, save, read, depths } = await openArchives();
  const [archive, versions] = [archives.create(), evolving(5, 2000)];
  for (const bytes of versions) save(archive, bytes);
  expect(background.pending).toBeGreaterThan(0);
  background.start();
  await expect.poll(() => background.pending).toBe(0);
  expect(depths(archive)).toEqual([4, 3, 2, 1, 0]);
  expect(contents.packs.all()).toHaveLength(1);
  expect(same(read(archive), versions)).toBe(true);
});

it.for([
  { method: 'reverse', sourceBuffer: false },
  { method: 'reverse', sourceBuffer: true },
  { method: 'forward', sourceBuffer: false },
] as const)('keeps every version while saves, edits and removals fall between its steps: %o', async (settings) => {
  const tree = await Tree.open(undefined, { disk: hastyDisk });
  await tree.volume['background'].stop();
  const internals = internalsOf(tree.volume);
  const { archives, nameLogs } = internals;
  const rounds = openRounds(archives, { ...settings, clusterLength: 3 });
  const pool = [Buffer.alloc(0), hexText(3000), ...evolving(3, 5000), ...evolving(3, 140_000)];
  const kind = fc.constantFrom('save', 'edit', 'edit', 'remove', 'step', 'step', 'step');
  const steps = fc.array(fc.tuple(kind, fc.nat(1), fc.nat(1000)), { minLength: 80, maxLength: 80 });
  let run = 0;
  const property = fc.asyncProperty(steps, async (list) => {
    const files = ['a', 'b'].map((name) => ({ name: name + run, kept: new Map<number, Buffer>() }));
    const archiveOf = (name: string) => nameLogs.state(nameLogs.of(ROOT_INODE), name).archive;
    const begin = () => rounds.round(run % 2 ? 'erase' : 'compact', () => false);
    let round = begin();
    run++;
    for (const [what, which, n] of list) {
      const { name, kept } = files[which]!;
      const current = [...kept.values()].at(-1);
      if (what === 'step') {
        for (let i = 0; i <= n % 4; i++) if ((await round.next()).done) round = begin();
      } else if (what === 'remove') {
        if (kept.size < 2) continue;
        const number = [...kept.keys()][n % (kept.size - 1)]!;
        archives.remove(archiveOf(name), number);
        kept.delete(number);
      } else {
        let bytes = pool[current ? n % pool.length : 1]!;
        if (what === 'edit' && current) {
          const [at, change] = [Math.floor((current.length * n) / 1000), noise(1 + (n % 7) * 900, n)];
          bytes = Buffer.concat([current.subarray(0, at), change, current.subarray(at + change.length)]);
          tree.write(name, change, at);
          internals.coalescedWrites.flush();
        } else tree.write(name, bytes);
        kept.set(archives.latest(archiveOf(name))![0], bytes);
      }
    }
    await runOut(round);
    await runOut(begin());
    internals.store.dropCaches();
    for (const { name, kept } of files)
      if (kept.size > 0) expect(same(tree.versions(name), [...kept.values()])).toBe(true);
    expect([archives.backlog, rounds.loose.small, rounds.loose.large].map(({ weight }) => weight)).toEqual([0, 0, 0]);
  });
  await fc.assert(property, { seed: 7, numRuns: 4, endOnFailure: true });
  expect((await new Inspection(internals).run()).damage).toEqual([]);
});
