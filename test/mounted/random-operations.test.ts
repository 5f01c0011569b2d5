/** For a longer or different search: YORE_TEST_SEED=7 YORE_TEST_RUNS=500 npx vitest run random-operations */
import { lstat, readFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Driver } from '../../src/daemon/settings.js';
import { operation, Workspace, type Operation } from '../support/file-operations.js';
import { drivers, mountVolume } from '../support/test-volume.js';

const seed = Number(process.env.YORE_TEST_SEED ?? 1);
const numRuns = Number(process.env.YORE_TEST_RUNS ?? 25);
const timeout = 120_000 + numRuns * 2000;

const step = fc.oneof({ weight: 250, arbitrary: operation }, { weight: 1, arbitrary: fc.constant('remount' as const) });

/** libfuse works by path: it sees two links as two files, and keeps a deleted open file under a hidden name. */
function canDo(driver: Driver, { kind }: Operation): boolean {
  return driver === 'kernel' || (kind !== 'link' && kind !== 'open');
}

async function expectAlike(mounted: Workspace, plain: Workspace): Promise<void> {
  const tree = await plain.tree();
  expect(await mounted.tree()).toEqual(tree);
  for (const path of Object.keys(tree)) {
    if (!(await lstat(join(plain.root, path))).isFile()) continue;
    const latest = await readFile(join(mounted.root, dirname(path), '.versions', basename(path), 'latest'));
    expect(latest.equals(await readFile(join(plain.root, path))), `the latest version of ${path} is current`).toBe(
      true,
    );
  }
}

test.for(drivers())(
  'random operations do to a mount what they do to a plain folder (%s)',
  { timeout },
  async (driver) => {
    const volume = await mountVolume({ driver });
    const finished: [Workspace, Workspace][] = [];
    let runs = 0;

    const property = fc.asyncProperty(fc.array(step, { minLength: 1, maxLength: 80, size: 'max' }), async (steps) => {
      const folder = `run${runs++}`;
      const mounted = await Workspace.create(volume.path(folder));
      const plain = await Workspace.create(volume.sandbox.path(folder));
      const closeAll = () => Promise.all([mounted.closeAll(), plain.closeAll()]);
      try {
        for (const next of steps) {
          if (next === 'remount') await closeAll().then(() => volume.remount());
          else if (canDo(driver, next)) expect(await mounted.apply(next), next.kind).toEqual(await plain.apply(next));
        }
        expect(await mounted.tree()).toEqual(await plain.tree());
      } finally {
        await closeAll();
      }
      await expectAlike(mounted, plain);
      finished.push([mounted, plain]);
    });
    // The time limit cuts shrinking short, so that a failure is reported with its case and not as a timeout.
    await fc.assert(property, {
      seed,
      numRuns,
      interruptAfterTimeLimit: timeout - 60_000,
      markInterruptAsFailure: true,
    });

    await volume.sandbox.yore('compact', volume.dir);
    await volume.remount();
    for (const [mounted, plain] of finished) await expectAlike(mounted, plain);
  },
);
