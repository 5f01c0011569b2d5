import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { extract } from '../../src/archive/extraction.js';
import { applyControl, forEachCopy, PATCH } from '../../src/delta/control.js';
import { evolving, openArchives } from '../support/archives.js';
import { noise } from '../support/stores.js';

describe.for(['reverse', 'forward'] as const)('with %s deltas', (method) => {
  async function history(versions: Buffer[], compact = true) {
    const opened = await openArchives({ method, clusterLength: 4 });
    const archive = opened.archives.create();
    for (const bytes of versions) opened.save(archive, bytes);
    if (compact) await opened.background.finish();
    /** Checks that the delta makes the second version from the first, and returns how many of its bytes are new. */
    const added = (from: number, to: number) => {
      const { control } = extract(opened.archives, archive, from, to);
      expect(applyControl(control, versions[to - 1]!, [versions[from - 1]!]).equals(versions[to - 1]!)).toBe(true);
      let count = 0;
      forEachCopy(control, 0, control.length, (source, _offset, length) => (count += source === PATCH ? length : 0));
      return count;
    };
    return { ...opened, archive, added };
  }

  /** Each replaces 400 bytes of the one before, so that forward clusters end too. */
  const drifting = (count: number) => {
    const bytes = noise(40_000);
    return Array.from({ length: count }, (_, i) => (noise(400, i).copy(bytes, i * 400), Buffer.from(bytes)));
  };

  it('adds only what changed, in either direction and across clusters, and reads neither version', async () => {
    const { added, contents, depths, archive } = await history(drifting(90));
    expect(depths(archive).filter((depth) => depth === 0).length).toBeGreaterThan(1);
    const reads = vi.spyOn(contents, 'bytes');
    for (let from = 1; from <= 85; from += 3) {
      for (const step of [1, 5])
        for (const count of [added(from, from + step), added(from + step, from)])
          expect(count).toBeLessThanOrEqual(400 * (step + 20));
    }
    expect([added(1, 90), added(90, 1)].every((count) => count <= 90 * 400)).toBe(true);
    expect(reads).not.toHaveBeenCalled();
  });

  it('works before the background has run', async () => {
    const { added } = await history(evolving(6, 20_000), false);
    expect(added(6, 1)).toBeLessThan(200);
  });

  it('gives the right delta between any two versions that pruning has left', async () => {
    let run = 0;
    await fc.assert(
      fc.asyncProperty(
        fc.subarray(
          Array.from({ length: 30 }, (_, i) => i + 1),
          { minLength: 2, maxLength: 7 },
        ),
        async (kept) => {
          const { added, archives, archive, background } = await history(evolving(30, 5000, run++));
          for (let number = 1; number <= 30; number++) if (!kept.includes(number)) archives.remove(archive, number);
          await background.finish();
          for (const from of kept) for (const to of kept) expect(added(from, to)).toBeLessThan(1500);
        },
      ),
      { seed: 9, numRuns: 6 },
    );
  });
});
