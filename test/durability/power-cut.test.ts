import { existsSync } from 'node:fs';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { LoopDisk } from '../support/loop-disk.js';
import { needs, needsPrograms, needsRoot } from '../support/programs.js';
import { newSandbox } from '../support/sandbox.js';
import { Saver } from '../support/saver.js';
import { noise } from '../support/stores.js';
import { drivers, TestVolume } from '../support/test-volume.js';

describe.each(drivers())('%s driver', (driver) => {
  test('what was synced survives a power cut, and what follows it is kept only in order', async (context) => {
    needsRoot(context);
    needsPrograms(context, 'mkfs.ext4', 'findmnt', 'python3');
    needs(context, 'loop devices', existsSync('/dev/loop-control'));
    const sandbox = newSandbox();
    const disk = await LoopDisk.create(sandbox);
    const volume = await new TestVolume(sandbox, { driver, store: join(disk.dir, 'store') }).mount();
    // The daemon may meet the dead disk in the moment before it is killed.
    volume.allowInLog(/EIO|Input\/output error/);
    const saver = new Saver(volume);

    // After a file's fsync and a folder's the changes lie in the journal, and after a compact in LevelDB.
    for (const [round, sync] of ['sync file-50', 'sync .', 'yore compact .'].entries()) {
      await saver.save(6);
      await volume.sh(`mkdir -p new/inner; echo ${round} > new/inner/f; mv new kept-${round}; ${sync}`);
      const late = [100, 200_000, 5000, 200_000].map((size, i) => noise(size, `${round}/${i}`));
      for (const [i, bytes] of late.entries()) await writeFile(volume.path(`kept-${round}`, `late-${i}`), bytes);
      await writeFile(join(disk.dir, 'witness'), 'never synced');
      await disk.cutPower();
      await volume.kill();
      await disk.restart();
      expect(await readFile(join(disk.dir, 'witness'), 'utf8').catch(() => '')).toBe('');

      await volume.mount();
      await saver.expectNothingLost();
      expect(await volume.history(`kept-${round}/inner/f`)).toContain(`${round}\n`);
      const left = (await readdir(volume.path(`kept-${round}`))).filter((name) => name !== 'inner').sort();
      for (const [i, name] of left.entries()) {
        const bytes = await readFile(volume.path(`kept-${round}`, name));
        const wasOpen = i === left.length - 1 && bytes.length === 0;
        expect([name, wasOpen || bytes.equals(late[i]!)]).toEqual([`late-${i}`, true]);
      }
    }
    await sandbox.yore('check', volume.dir);
  });
});
