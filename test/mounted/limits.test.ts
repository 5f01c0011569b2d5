/** What a mount refuses, and how it answers a fault of its own. */
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { MAX_FILE_BYTES, MAX_NAME_BYTES } from '../../src/volume/limits.js';
import { needsPrograms, run } from '../support/programs.js';
import { newSandbox, PROJECT, YORE } from '../support/sandbox.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';

describe.each(drivers())('%s driver', (driver) => {
  test('sizes, names and attributes work up to their limits, and are refused past them', async (context) => {
    needsPrograms(context, 'python3');
    const volume = await mountVolume({ driver });
    const output = await volume.sh(`python3 -c 'if 1:
      import errno, os
      def attempt(call, *args):
          try: call(*args); return "ok"
          except OSError as error: return errno.errorcode[error.errno]
      fd = os.open("file", os.O_RDWR | os.O_CREAT)
      print(*(attempt(os.ftruncate, fd, ${MAX_FILE_BYTES} + extra) for extra in (0, 1)))
      print(*(attempt(os.pwrite, fd, b"x", at) for at in (${MAX_FILE_BYTES} - 1, ${MAX_FILE_BYTES}, 2**62)))
      print(*(attempt(os.mkdir, "n" * (${MAX_NAME_BYTES} + extra)) for extra in (0, 1)))
      print(*(attempt(os.symlink, "t" * length, str(length)) for length in (4095, 4096)))
      print(*(attempt(os.setxattr, "file", name, bytes(65536)) for name in ("user.one", "user.two")))'`);
    expect(output.split('\n')).toEqual([
      'ok EFBIG',
      'ok EFBIG EFBIG',
      'ok ENAMETOOLONG',
      'ok ENAMETOOLONG',
      'ok ENOSPC',
    ]);
    await volume.sandbox.yore('compact', volume.dir);
    expect(await volume.sh('tail -c 1 .versions/file/latest')).toBe('x');
  });

  test('a fault in one request is EIO and one line in the log, and the next is served', async () => {
    const volume = new TestVolume(newSandbox(), { driver });
    const fault = volume.sandbox.path('fault.mjs');
    await writeFile(
      fault,
      `import { Posix } from '${pathToFileURL(join(PROJECT, 'dist/volume/live/posix.js'))}';
       Posix.prototype.mkdir = () => { throw new TypeError('planted'); };`,
    );
    const output = await run([...YORE, ...volume.mountArgs('--json')], { env: { NODE_OPTIONS: `--import ${fault}` } });
    volume.pid = (JSON.parse(output) as { pid: number }).pid;
    volume.allowInLog(/planted/);

    await expect(volume.sh('mkdir folder')).rejects.toThrow('Input/output error');
    expect(volume.logLines()).toEqual([expect.stringMatching(/mkdir .* failed: TypeError: planted/i)]);
    expect(await volume.sh('printf alive > file; cat file')).toBe('alive');
  });
});

test('offsets and times beyond 2^53 are refused, find nothing, or are clamped', async (context) => {
  needsPrograms(context, 'python3');
  const volume = await mountVolume();
  const output = await volume.sh(`python3 -c 'if 1:
    import errno, os
    def attempt(call, *args):
        try: return call(*args)
        except OSError as error: return errno.errorcode[error.errno]
    far, fd = 2**62 + 1, os.open("file", os.O_RDWR | os.O_CREAT)
    os.write(fd, b"bytes")
    print(attempt(os.ftruncate, fd, far), attempt(os.posix_fallocate, fd, far, 1))
    print(attempt(os.copy_file_range, fd, fd, 1, 0, far), attempt(os.copy_file_range, fd, fd, 1, far, 0))
    print(attempt(os.pread, fd, 1, far), attempt(os.lseek, fd, far, os.SEEK_DATA))
    os.utime(fd, (-far, far))
    print(*(time // 10**9 for time in (os.stat(fd).st_atime_ns, os.stat(fd).st_mtime_ns)))'`);
  expect(output.split('\n')).toEqual(['EFBIG EFBIG', 'EFBIG 0', "b'' ENXIO", `${1 - 2 ** 52} ${2 ** 52 - 1}`]);
});

test('a tree 5,000 folders deep can be made, merged with its past, renamed and read back', async (context) => {
  needsPrograms(context, 'python3');
  const volume = await mountVolume();
  const output = await volume.sh(`python3 -c 'if 1:
    import os, subprocess
    root = os.getcwd()
    def descend(top, make):
        os.chdir(root)
        for name in [top] + ["d"] * 5000:
            if make: os.mkdir(name)
            os.chdir(name)
    for top in "ab":
        descend(top, True)
        with open("file", "w") as file: file.write(top)
    os.chdir(root)
    subprocess.run("mv a old; mv b a; mv a gone", shell=True, check=True)
    descend(".versions/a", False)
    print(open("file/1").read(), open("file/2").read())'`);
  expect(output).toBe('a b');
});
