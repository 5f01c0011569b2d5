import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsPrograms, needsRoot } from '../support/programs.js';
import { newSandbox, PROJECT, refusal, umount } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';

const VARIED = `
mkdir -p d/empty locked; echo text > d/file; ln d/file hard; ln -s d/file soft; mkfifo pipe; : > nothing
echo bytes > $'caf\\xe9'; head -c 700000 /dev/urandom > large; echo in > locked/file; chmod 555 locked
truncate -s 1G sparse; echo middle | dd of=sparse bs=1 seek=500000000 conv=notrunc status=none
python3 -c 'import os; os.setxattr("large", "user.note", b"kept")'
chmod 640 large; touch -d '2001-02-03 04:05:06.123456789' d/file d`;

const DESCRIBE = `
find . -printf '%p %y %m %U %T@ %l\\n' ! -type d -printf '%p %s %n\\n' | sort | cat -v
find . -type f ! -name sparse -exec cat {} + | wc -c; cksum large; dd if=sparse bs=1 skip=500000000 count=7 status=none
echo $(( $(stat -c %b sparse) < 1000 )); python3 -c 'import os; print(os.getxattr("large", "user.note"))'`;

const DYING = `NODE_OPTIONS=--import=${join(PROJECT, 'test/support/die-at.js')} DIE_AT=$SANDBOX/fuse`;

async function folderOf(script: string): Promise<TestVolume> {
  const volume = new TestVolume(newSandbox());
  await volume.sandbox.sh(`mkdir mnt; cd mnt; ${script}`);
  return volume;
}

test('every kind of file survives an import, an export and a write-back', async (context) => {
  needsPrograms(context, 'python3');
  const volume = await folderOf(VARIED);
  const { sandbox } = volume;
  const original = await volume.sh(DESCRIBE);
  const { stderr } = await sandbox.attempt(...volume.mountArgs());
  expect(stderr).toMatch(/space twice.*\n.*yore config write-back off/);
  expect(await volume.sh(DESCRIBE)).toBe(original);
  await sandbox.yore('export', 'mnt', 'out');
  expect(await sandbox.sh(DESCRIBE, sandbox.path('out'))).toBe(original);

  await volume.sh(`mkdir again; cd again; ${VARIED}; echo more >> ../locked/file`);
  const changed = await volume.sh(DESCRIBE);
  expect(await sandbox.yore('unmount', 'mnt')).toMatch(/up to date/);
  expect(await volume.sh(DESCRIBE)).toBe(changed);
  await sandbox.sh('chmod -R u+w mnt out');
});

test('a signal and an outside umount write back too, and --read-only does nothing', async () => {
  const volume = await (await folderOf('echo 1 > a')).mount();
  await volume.sh('echo 2 > a');
  await volume.kill('SIGTERM');
  expect(await volume.sh('cat a; echo 3 > a')).toBe('2');
  await volume.mount('--read-only');
  expect(await volume.sh('cat a')).toBe('2');
  await volume.remount();
  await volume.sh('echo 4 >> a');
  await umount(volume.dir);
  await volume.ended();
  expect(await volume.sh('cat a')).toBe('3\n4');
});

test('a file system mounted below stops the import before a store is made', async (context) => {
  needsRoot(context);
  const volume = await folderOf('mkdir below; mount -t tmpfs none below');
  volume.sandbox.defer(() => umount(volume.path('below')));
  expect(refusal(await volume.sandbox.attempt(...volume.mountArgs()))).toMatch(/below: another file system/);
  expect(existsSync(volume.store)).toBe(false);
});

test('too little room is refused up front, and a full plain disk loses nothing', async (context) => {
  needsRoot(context);
  const sandbox = newSandbox();
  await sandbox.sh('mkdir small big; mount -t tmpfs -o size=1m none small; head -c 2M /dev/urandom > big/file');
  sandbox.defer(() => umount(sandbox.path('small')));
  expect(refusal(await sandbox.attempt('mount', 'big', '--store', 'small/store'))).toMatch(/needs 3 MiB/);

  await sandbox.sh('mkdir small/dir; echo old > small/dir/a');
  const volume = await new TestVolume(sandbox, { dir: sandbox.path('small/dir') }).mount();
  await volume.sh('cp $SANDBOX/big/file a; echo fits > b');
  expect(await sandbox.attempt('unmount', volume.dir)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/a: no space left/),
  });
  expect(await volume.sh('ls -A; cat a')).toBe('a\nb\nold');
  await volume.mount();
  await volume.sh('cmp a $SANDBOX/big/file; rm a');
});

test('an import that is killed goes on, with no part of a file', async () => {
  const volume = await folderOf('for i in $(seq 20); do head -c 300000 /dev/urandom > $i; done; cp -a . ../original');
  writeFileSync(volume.sandbox.path('fuse'), '60');
  await expect(volume.sandbox.sh(`${DYING} yore mount mnt --store store`)).rejects.toThrow(/SIGKILL/);
  const { versions } = await volume.sandbox.json<{ versions: number }>('status', '--store', 'store');
  expect(versions > 0 && versions < 20, `${versions} versions`).toBe(true);
  await volume.mount();
  await volume.sh('diff -r . ../original');
  expect(await volume.sandbox.json('status', 'mnt')).toMatchObject({ versions: 20 });
});

test.for([3, 9, 13, 16])('a write-back killed after %i changes to the store loses nothing', async (count) => {
  const volume = await folderOf('mkdir d; for f in a b gone d/c d/gone; do echo old > $f; done');
  const { sandbox } = volume;
  await sandbox.sh(`${DYING} yore mount mnt --store store`);
  await volume.sh('echo new | tee a b d/c added; rm gone d/gone; mv d e; cp -a . ../wanted; sync .');
  writeFileSync(sandbox.path('fuse'), `${count}`);
  expect((await sandbox.attempt('unmount', 'mnt')).stderr).toMatch(/ended before it answered/);
  expect(await sandbox.attempt(...volume.mountArgs())).toMatchObject({ code: 0, stderr: '' });
  await volume.sh('diff -r . ../wanted');
  expect(await volume.history('a')).toEqual(['old\n', 'new\n']);
  await volume.unmount();
  await volume.sh('diff -r . ../wanted');
});

test('export copies a past moment of an unmounted store, and only to a free place', async () => {
  const volume = await (await folderOf('mkdir d; echo 1 > d/a')).mount();
  const { sandbox } = volume;
  const then = new Date(Date.now() + 1).toISOString();
  expect(refusal(await sandbox.attempt('export', 'mnt', 'mnt/out'))).toMatch(/inside the mount/);
  await volume.sh('echo 2 > d/a; echo 3 > d/b');
  await volume.unmount();
  expect(await sandbox.json('export', 'd', 'out', '--store', 'store', '--at', then)).toMatchObject({ files: 1 });
  expect(await sandbox.sh('cat out/*')).toBe('1');
  expect(refusal(await sandbox.attempt('export', 'd', 'out', '--store', 'store'))).toMatch(/not empty/);
  expect(refusal(await sandbox.attempt('export', 'd', 'mnt/out', '--store', 'store'))).toMatch(/is inside/);
  expect(readdirSync(volume.dir)).toEqual(['d']);
});

test('a restore of the unmounted store reaches the plain folder', async () => {
  const volume = await (await folderOf('echo 1 > a')).mount();
  await volume.unmount();
  expect(await volume.sh('echo 2 > a; yore restore a --version 1 --store ../store > /dev/null; cat a')).toBe('1');
  await volume.mount();
  expect(await volume.history('a')).toEqual(['1\n', '2\n', '1\n']);
});
