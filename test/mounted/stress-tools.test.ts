/** Brief runs of other people's file system exercisers, each checking what it reads back. */
import { describe, expect, test } from 'vitest';
import { attempt, needsPrograms } from '../support/programs.js';
import { drivers, mountVolume } from '../support/test-volume.js';

/** Each stressor with the options that keep it short. */
const STRESSORS = {
  access: '--access-ops 200',
  chmod: '--chmod-ops 20',
  'copy-file': '--copy-file-ops 20 --copy-file-bytes 128M',
  dentry: '--dentry-ops 300 --dentries 100',
  dir: '--dir-ops 200 --dir-dirs 100',
  fallocate: '--fallocate-ops 4 --fallocate-bytes 4M',
  filename: '--filename-ops 100',
  fpunch: '--fpunch-ops 10',
  hdd: '--hdd-ops 200 --hdd-bytes 4M',
  rename: '--rename-ops 200',
  seek: '--seek-ops 200 --seek-size 4M',
  utime: '--utime-ops 100',
  xattr: '--xattr-ops 1',
};

test.for(Object.entries(STRESSORS))('stress-ng finds no fault with --%s', async ([stressor, options], context) => {
  needsPrograms(context, 'stress-ng');
  const volume = await mountVolume();
  const words = `stress-ng --${stressor} 1 ${options} --verify --timeout 2 --temp-path .`.split(' ');
  const { code, stdout, stderr } = await attempt(words, { cwd: volume.dir });
  expect(code, stdout + stderr).toBe(0);
  expect(stdout + stderr).not.toMatch(/fail: |skipping/);
});

describe.each(drivers())('%s driver', (driver) => {
  test('fio verifies random writes, plain and mapped, after a remount', async (context) => {
    needsPrograms(context, 'fio');
    const volume = await mountVolume({ driver });
    const fio = (phase: string): Promise<string> =>
      volume.sh(`fio --rw=randwrite --size=4M --verify=crc32c --verify_state_save=0 ${phase} \\
        --name=plain --ioengine=psync --bsrange=512-64k --name=mapped --ioengine=mmap --bs=4k`);
    expect((await fio('--do_verify=1')).match(/err= 0/g)).toHaveLength(2);
    await volume.remount();
    expect((await fio('--verify_only')).match(/err= 0/g)).toHaveLength(2);
  });
});
