import { existsSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { LoopDisk } from '../support/loop-disk.js';
import { needs, needsPrograms, needsRoot } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';
import { drivers, TestVolume } from '../support/test-volume.js';

const WRITER = readFileSync(join(PROJECT, 'test/support/synchronous-writes.py'), 'utf8');
const KEPT = 'kept'.padEnd(4096, '.');

describe.each(drivers())('%s driver', (driver) => {
  test('synchronous writes to files that are still open survive a power cut', async (context) => {
    needsRoot(context);
    needsPrograms(context, 'mkfs.ext4', 'findmnt', 'python3');
    needs(context, 'loop devices', existsSync('/dev/loop-control'));
    const sandbox = newSandbox();
    const disk = await LoopDisk.create(sandbox);
    const volume = await new TestVolume(sandbox, { driver, store: join(disk.dir, 'store') }).mount();
    // The daemon may meet the dead disk in the moment before it is killed.
    volume.allowInLog(/EIO|Input\/output error/);

    const names: string[] = [];
    const writers = [];
    for (const kind of ['flags', 'sync-mount']) {
      if (kind === 'sync-mount') await sandbox.sh(`mount -i -o remount,sync ${volume.dir}`);
      const writer = sandbox.start(['python3', '-c', WRITER, kind], volume.dir);
      writers.push(writer);
      await vi.waitUntil(() => writer.output.stdout.endsWith('\n') || writer.child.exitCode !== null, 30_000);
      expect(writer.output.stderr).toBe('');
      names.push(...writer.output.stdout.trim().split(' '));
    }
    await disk.cutPower();
    await volume.kill();
    for (const { child } of writers) child.kill('SIGKILL');
    await Promise.all(writers.map(({ outcome }) => outcome));
    await disk.restart();

    await volume.mount();
    const lost: string[] = [];
    for (const name of names) {
      const text = await readFile(volume.path(name), 'latin1');
      if (name.startsWith('fallocate') ? text.length !== KEPT.length : text !== KEPT) lost.push(name);
    }
    expect({ files: names.length, lost }).toEqual({ files: 22, lost: [] });
  });
});
