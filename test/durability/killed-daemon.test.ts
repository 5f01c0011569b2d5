import { rmSync, writeFileSync } from 'node:fs';
import { open, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { attempt, type Outcome } from '../support/programs.js';
import { newSandbox, PROJECT, YORE } from '../support/sandbox.js';
import { Saver } from '../support/saver.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';

/** Mounts with a daemon that `doom` can kill at an exact point. */
async function mountMortal(volume: TestVolume): Promise<Outcome> {
  const env = {
    ...volume.sandbox.env,
    NODE_OPTIONS: `--import "${join(PROJECT, 'test/support/die-at.js')}"`,
    DIE_AT: volume.sandbox.path('die-at'),
  };
  const outcome = await attempt([...YORE, ...volume.mountArgs('--json')], { env });
  if (outcome.code === 0) volume.pid = (JSON.parse(outcome.stdout) as { pid: number }).pid;
  return outcome;
}

function doom(volume: TestVolume, afterChanges: number | undefined): void {
  if (afterChanges === undefined) rmSync(volume.sandbox.path('die-at'));
  else writeFileSync(volume.sandbox.path('die-at'), `${afterChanges}`);
}

describe.each(drivers())('%s driver', (driver) => {
  test('a kill among saves loses none that returned, and leaves none half done', async () => {
    const volume = await mountVolume({ driver });
    const saver = new Saver(volume);
    await saver.save(3);
    for (const more of [2, 9]) {
      const target = saver.count + more;
      const saving = saver.save(Infinity).catch(() => undefined);
      await vi.waitUntil(() => saver.count >= target, { timeout: 30_000, interval: 1 });
      await volume.kill();
      await saving;
      await volume.mount();
      await saver.expectNothingLost();
    }
  });

  test('a kill undoes a rewrite that is not closed, and keeps a save that is closed but not released', async () => {
    const volume = await mountVolume({ driver });
    await writeFile(volume.path('rewritten'), 'saved');
    const rewriter = await open(volume.path('rewritten'), 'w');
    await rewriter.write('half');
    const holder = await open(volume.path('held'), 'w');
    await writeFile(volume.path('held'), 'closed');
    await volume.kill();
    await Promise.allSettled([rewriter.close(), holder.close()]);
    await volume.mount();
    expect(await readFile(volume.path('rewritten'), 'utf8')).toBe('saved');
    expect(await volume.history('held')).toEqual(['closed']);
  });

  test('a kill during compact loses no version', async () => {
    const volume = new TestVolume(newSandbox(), { driver });
    const saver = new Saver(volume);
    await mountMortal(volume);
    for (const changes of [2, 7]) {
      await saver.save(12);
      doom(volume, changes);
      expect((await volume.sandbox.attempt('compact', volume.dir)).code).toBe(1);
      await volume.ended();
      doom(volume, undefined);
      await mountMortal(volume);
      await saver.expectNothingLost();
    }
    await volume.sandbox.yore('compact', volume.dir);
    await volume.sandbox.yore('check', volume.dir);
    await saver.expectNothingLost();
  });

  test('recovery can be killed again and again', async () => {
    const volume = await mountVolume({ driver });
    const saver = new Saver(volume);
    await saver.save(5);
    await volume.kill();
    // Each recovery gets one change further than the last, until one has fewer than that left to make.
    let changes = 0;
    do doom(volume, changes++);
    while ((await mountMortal(volume)).code !== 0 && changes < 20);
    doom(volume, undefined);
    expect(changes).toBeGreaterThan(1);
    await saver.expectNothingLost();
  });
});
