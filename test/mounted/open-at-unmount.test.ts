/** What becomes of files that are open when a mount ends. */
import { readFile } from 'node:fs/promises';
import { describe, expect, test } from 'vitest';
import { bash, needsPrograms } from '../support/programs.js';
import { umount } from '../support/sandbox.js';
import { drivers, mountVolume } from '../support/test-volume.js';

describe.each(drivers())('%s driver', (driver) => {
  test.for(['a signal', 'a lazy umount and a signal'])(
    'after %s in mid-rewrite, the file is as last saved and the half is a version',
    async (ending) => {
      const volume = await mountVolume({ driver });
      await volume.sh('printf whole > file');
      const rewrite = `fs.writeSync(fs.openSync(process.argv[1], 'w'), 'ha'); console.log('written'); setTimeout(() => {}, 6e5)`;
      const writer = volume.sandbox.start([process.execPath, '-e', rewrite, volume.path('file')]);
      await expect.poll(() => writer.output.stdout).toBe('written\n');
      if (ending !== 'a signal') await umount(volume.dir, { lazy: true });
      await volume.kill('SIGTERM');

      await volume.mount();
      expect(await readFile(volume.path('file'), 'utf8')).toBe('whole');
      expect(await volume.history('file')).toEqual(['whole', 'ha', 'whole']);
    },
  );

  test('writes to a mapping are saved when the unmount follows at once', async (context) => {
    needsPrograms(context, 'python3');
    const volume = await mountVolume({ driver });
    const edit = `if 1:
      import mmap, sys
      for n in range(40):
          with open(f'{sys.argv[1]}/{n}', 'r+b') as file: view = mmap.mmap(file.fileno(), 0)
          view[:3] = b'new'
          globals()[n] = view`;
    await volume.sh('for n in {0..39}; do printf old > $n; done');
    const script = 'python3 -c "$1" "$2"; fusermount3 -u "$2"';
    expect(await volume.sandbox.start(bash(script, edit, volume.dir)).outcome).toMatchObject({ code: 0 });
    await volume.ended();

    await volume.mount();
    expect(await volume.sh('cat {0..39}')).toBe('new'.repeat(40));
  });
});
