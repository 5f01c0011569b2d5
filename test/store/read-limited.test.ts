import { execFileSync } from 'node:child_process';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { readLimited, readLimitedSync } from '../../src/os/read-limited.js';
import { noise, temporaryFolder } from '../support/stores.js';

describe.for([
  ['readLimited', readLimited],
  ['readLimitedSync', async (...args: Parameters<typeof readLimitedSync>) => readLimitedSync(...args)],
] as const)('%s', ([, read]) => {
  it.for([0, 1, 65_536, 200_001])('reads a file of exactly the limit, %i bytes, and refuses one more', async (size) => {
    const path = join(temporaryFolder(), 'file');
    writeFileSync(path, noise(size));
    expect((await read(path, size)).equals(noise(size))).toBe(true);
    truncateSync(path, size + 1);
    await expect(read(path, size)).rejects.toMatchObject({ code: 'EFBIG' });
  });

  it('refuses a huge file and an endless one, and names the limit', async () => {
    const path = join(temporaryFolder(), 'huge');
    writeFileSync(path, '');
    truncateSync(path, 2 ** 40);
    await expect(read(path, 2 ** 30)).rejects.toThrow(`${path} is larger than the limit of 1 GiB`);
    await expect(read('/dev/zero', 300 * 1024, { allowStreams: true })).rejects.toThrow('the limit of 300 KiB');
  });

  it('reads a file that claims to be empty', async () => {
    expect(await read('/proc/version', 4096)).toEqual(readFileSync('/proc/version'));
  });

  it('refuses what is not a regular file, without waiting for a FIFO', async () => {
    const folder = temporaryFolder();
    execFileSync('mkfifo', [join(folder, 'fifo')]);
    await expect(read(join(folder, 'fifo'), 10)).rejects.toThrow('is not a regular file');
    await expect(read(folder, 10)).rejects.toMatchObject({ code: 'EISDIR' });
    await expect(read(join(folder, 'missing'), 10)).rejects.toMatchObject({ code: 'ENOENT' });
  });
});

it('a pipe is read to its end where streams are allowed', async () => {
  const fifo = join(temporaryFolder(), 'fifo');
  execFileSync('mkfifo', [fifo]);
  const sent = noise(500_000);
  const [received] = await Promise.all([readLimited(fifo, sent.length, { allowStreams: true }), writeFile(fifo, sent)]);
  expect(received.equals(sent)).toBe(true);
});
