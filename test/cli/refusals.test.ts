/** Each refusal names its cause and the way out, and leaves nothing behind. */
import { describe, expect, test } from 'vitest';
import { attempt, bash, needs, needsPrograms } from '../support/programs.js';
import { newSandbox, refusal, YORE } from '../support/sandbox.js';
import { drivers, mountVolume } from '../support/test-volume.js';

const LIST_ALL = 'find . | sort';

describe('wrong usage exits with 2', () => {
  test.for([
    ['mount dir --stor x', /unknown option '--stor' \(Did you mean --store\?\)\nRun 'yore mount --help'/],
    ['mount dir --driver nfs', /kernel, fuse-native/],
    ['mount dir --versions-name a/b', /plain file name/],
    ['mount', /missing required argument/],
    ['status a b', /too many arguments/],
    ['remote add url', /missing required argument 'url'\nRun 'yore remote add --help'/],
    ['mount dir --read-only --policy none', /cannot be used with/],
    ['tag . v1', /name comes first/],
    ['extract f 1 2 - --json', /cannot share stdout/],
    ['munt', /unknown command 'munt'.*\nRun 'yore --help'/],
  ] as const)('yore %s', async ([words, message]) => {
    const sandbox = newSandbox();
    expect(refusal(await sandbox.attempt(...words.split(' ')), 2)).toMatch(message);
    expect(await sandbox.sh(LIST_ALL)).toBe('.');
  });
});

describe('a failure exits with 1', () => {
  test.for([
    ['a folder with a real .versions', 'mkdir -p dir/.versions', 'mount dir', /Cannot take in.*\n.*--versions-name/],
    ['a file as mount point', 'touch file', 'mount file', /not a folder. Choose/],
    ['a mount point that cannot be made', ':', 'mount /proc/none/dir', /Cannot create .* Choose/],
    ['a store in its mount', ':', 'mount dir --store dir/store', /inside its own mount.*\n.*--store/],
    ['the same, through a link', 'ln -s dir link', 'mount dir --store link/store', /inside its own mount/],
    ['the default store in its mount', ':', 'mount data', /inside its own mount.*\n.*--store/],
    ['a mount in its store', 'ln -s store link', 'mount link/dir --store store', /inside its store.*\nChoose/],
    ['a loop of links', 'ln -s loop loop', 'mount loop', /loop of symbolic links/],
    ['a folder that is no store', 'mkdir docs; touch docs/a', 'mount new/dir --store docs', /docs.* store.*--store/s],
    ['a file that is no store', 'touch file', 'mount dir --store file', /file.* store/],
    ['a missing store, read-only', ':', 'mount dir --store none --read-only', /none/],
    ['status of a missing store', ':', 'status --store none', /none/],
    ['compacting an empty folder', 'mkdir empty', 'compact --store empty', /empty/],
    ['a path outside every volume', ':', 'log file', /not in a yore folder.\n.*--store/],
    ['unmounting a plain folder', 'mkdir dir', 'unmount dir', /not mounted/],
  ] as const)('%s', async ([, setUp, words, message]) => {
    const sandbox = newSandbox();
    const before = await sandbox.sh(`${setUp}; ${LIST_ALL}`);
    expect(refusal(await sandbox.attempt(...words.split(' ')))).toMatch(message);
    expect(await sandbox.sh(LIST_ALL)).toBe(before);
  });
});

test('a mounted volume refuses a second mount of its folder or its store, and serves on', async () => {
  const volume = await mountVolume();
  const { sandbox, dir, store } = volume;
  expect(refusal(await sandbox.attempt('mount', dir))).toMatch(/already mounted.\n.*yore unmount/);
  expect(refusal(await sandbox.attempt('mount', 'other', '--store', store))).toMatch(/in use at .*\n.*yore unmount/);
  expect(refusal(await sandbox.attempt('unmount', volume.path('sub')))).toContain(`yore unmount ${dir}\n`);
  expect(await sandbox.sh('ls')).toBe('mnt\nstore');
  expect(await volume.sh('printf fine > file; cat file')).toBe('fine');
});

test('a store that another program holds is refused', async () => {
  const volume = await mountVolume();
  await volume.unmount();
  const { Volume } = await import('../../src/volume/volume.js');
  const held = await Volume.open(volume.store, {});
  volume.sandbox.defer(() => held.close());
  expect(refusal(await volume.sandbox.attempt('mount', 'other', '--store', volume.store))).toMatch(/in use/);
  expect(await volume.sandbox.sh('ls')).toBe('mnt\nstore');
});

test.for(drivers())('a missing /dev/fuse is explained, and no store is left (%s driver)', async (driver, context) => {
  needsPrograms(context, 'unshare');
  const unshare = ['unshare', '--mount', ...(process.getuid?.() === 0 ? [] : ['--map-root-user'])];
  needs(context, 'a private mount namespace', (await attempt([...unshare, 'true'])).code === 0);
  const sandbox = newSandbox();
  const before = await sandbox.sh(`mkdir dev; touch dev/null; ${LIST_ALL}`);
  const withBareDev = 'mount --bind /dev/null dev/null; mount --rbind dev /dev; exec "$@"';

  const { outcome } = sandbox.start([...unshare, ...bash(withBareDev, ...YORE, 'mount', 'dir', '--driver', driver)]);
  expect(refusal(await outcome)).toMatch(/\/dev\/fuse.*modprobe fuse/s);
  expect(await sandbox.sh(LIST_ALL)).toBe(before);
});
