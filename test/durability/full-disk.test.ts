import { mkdirSync, writeFileSync } from 'node:fs';
import { appendFile, readFile, rm, writeFile } from 'node:fs/promises';
import { describe, expect, test, type TestContext } from 'vitest';
import { realDisk } from '../../src/store/disk.js';
import { CELL_BYTES } from '../../src/store/segments/segments.js';
import { needsRoot, run } from '../support/programs.js';
import { newSandbox, umount } from '../support/sandbox.js';
import { Saver } from '../support/saver.js';
import { noise, Tree } from '../support/stores.js';
import { drivers, TestVolume } from '../support/test-volume.js';
import { internalsOf } from '../support/internals.js';

const MIB = 1 << 20;
const NO_SPACE = { code: 'ENOSPC' };

async function untilRefused(write: (turn: number) => Promise<unknown>): Promise<void> {
  for (let turn = 0; turn < 10_000; turn++) await write(turn);
}

describe.each(drivers())('%s driver', (driver) => {
  /** A volume with some history on a small disk, half of which the file `ballast` takes. */
  async function onSmallDisk(context: TestContext): Promise<{ volume: TestVolume; saver: Saver; ballast: string }> {
    needsRoot(context);
    const sandbox = newSandbox();
    const [disk, ballast] = [sandbox.path('disk'), sandbox.path('disk/ballast')];
    mkdirSync(disk);
    await run(['mount', '-t', 'tmpfs', '-o', 'size=24m', 'tmpfs', disk]);
    sandbox.defer(() => umount(disk));
    await writeFile(ballast, Buffer.alloc(12 * MIB));
    const volume = await new TestVolume(sandbox, { driver, store: sandbox.path('disk/store') }).mount();
    // A line of the log can be cut short as well.
    volume.allowInLog(/no space left|is full|^\S*$|tried again|changes wait/i);
    const saver = new Saver(volume);
    await saver.save(6);
    return { volume, saver, ballast };
  }

  async function takeEveryBlock(volume: TestVolume, ballast: string): Promise<void> {
    await expect(untilRefused(() => appendFile(ballast, Buffer.alloc(MIB)))).rejects.toMatchObject(NO_SPACE);
    await expect(writeFile(volume.path('refused'), noise(MIB))).rejects.toMatchObject(NO_SPACE);
  }

  // Small files share a file of the store and large ones do not, whichever the driver.
  test.for(driver === 'kernel' ? [60_000, MIB] : [MIB])(
    'a writer of %i-byte files gets ENOSPC, and goes on once there is room',
    async (size, context) => {
      const { volume, saver, ballast } = await onSmallDisk(context);
      let saved = 0;
      const filling = untilRefused((turn) =>
        writeFile(volume.path(`fill-${turn}`), noise(size, turn)).then(() => saved++),
      );
      await expect(filling).rejects.toMatchObject(NO_SPACE);
      await saver.expectNothingLost();
      // The reserve lets these through.
      await volume.sh('mv fill-0 moved; mv moved fill-0; chmod 600 fill-0; sync .');
      expect(realDisk.space(volume.store).free).toBeGreaterThan(MIB);

      await rm(ballast);
      await saver.save(3);
      await volume.remount();
      await saver.expectNothingLost();
      expect(saved).toBeGreaterThan(2);
      for (let turn = 0; turn < saved; turn++) {
        expect((await readFile(volume.path(`fill-${turn}`))).equals(noise(size, turn))).toBe(true);
      }
    },
  );

  test('when another program takes every block, reads go on, and writes resume once it gives some back', async (context) => {
    const { volume, saver, ballast } = await onSmallDisk(context);
    await takeEveryBlock(volume, ballast);
    await expect(
      untilRefused((turn) => volume.sh(`for i in {1..20}; do chmod 60${turn % 8} file-50; done`)),
    ).rejects.toThrow(/No space/);
    await volume.sandbox.attempt('compact', volume.dir);
    await saver.expectNothingLost();

    await rm(ballast);
    await saver.save(3);
    await volume.sandbox.yore('compact', volume.dir);
    await volume.kill();
    await volume.mount();
    await saver.expectNothingLost();
  });

  test('a volume unmounts with every block taken, and loses nothing', async (context) => {
    const { volume, saver, ballast } = await onSmallDisk(context);
    await takeEveryBlock(volume, ballast);
    await volume.unmount();
    await rm(ballast);
    await volume.mount();
    await saver.expectNothingLost();
  });
});

test('a batch that LevelDB wrote only in part costs neither its own changes nor later ones', async (context) => {
  needsRoot(context);
  const sandbox = newSandbox();
  mkdirSync(sandbox.path('disk'));
  await run(['mount', '-t', 'tmpfs', '-o', 'size=8m', 'tmpfs', sandbox.path('disk')]);
  sandbox.defer(() => umount(sandbox.path('disk')));
  const ballast = sandbox.path('disk/ballast');
  const tree = await Tree.open(sandbox.path('disk/store'));
  const { store } = internalsOf(tree.volume);
  // This leaves LevelDB's log with part of a page to spare, for the start of the next batch.
  await store.checkpoint();
  // Only cells go through LevelDB, and it takes many to outgrow that page.
  const names = (prefix: string): string[] => Array.from({ length: 25 }, (_, i) => `${prefix}-${i}`);
  for (const name of names('before')) tree.write(name, noise(CELL_BYTES, name));
  expect(() => writeFileSync(ballast, Buffer.alloc(8 * MIB))).toThrow(/ENOSPC/);
  await expect(store.checkpoint()).rejects.toMatchObject(NO_SPACE);
  await rm(ballast);
  for (const name of names('after')) tree.write(name, noise(CELL_BYTES, name));
  await store.checkpoint();
  const survivor = await tree.afterKill();
  for (const name of [...names('before'), ...names('after')])
    expect(survivor.read(name).equals(noise(CELL_BYTES, name)), name).toBe(true);
});
