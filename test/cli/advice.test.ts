/** What commands say, and keep, where a user could otherwise be misled. */
import { expect, test } from 'vitest';
import { removeParity } from '../support/parity.js';
import { needsRoot } from '../support/programs.js';
import { newSandbox, refusal, umount } from '../support/sandbox.js';
import { mountVolume, TestVolume } from '../support/test-volume.js';

const ISO_TIME = expect.stringMatching(/^\d{4}-\d\d-\d\dT[\d:.]+Z$/) as string;

test('mount tells a new store from an old one, and unmount prints the command that brings the files back', async () => {
  const output = await newSandbox().sh(`yore mount mnt --store store; echo kept > mnt/a
    again=$(yore unmount mnt | sed -n 's/.*run: //p'); eval "$again"; cat mnt/a; yore unmount mnt`);
  expect(output).toMatch(/in a new store.*\n.*\.versions\/FILE.*\nMounted .*\n.* are kept in .*\nkept\n/);
});

test('mount warns of a shell that is left beneath it, and of a mount around it', async () => {
  const volume = await mountVolume();
  const said = await volume.sh(`mkdir -p inner/deep; cd inner/deep; yore mount .. 2>&1; cd ../..; yore unmount inner`);
  expect(said).toContain(`hides part of the yore folder ${volume.dir},`);
  expect(said).toContain('cd "$PWD"');
});

test('a busy mount does not blame its own daemon', async () => {
  const volume = await mountVolume();
  const said = await volume.sh('yore unmount . 2>&1 || true');
  expect(said).toContain('is in use by bash');
  expect(said).not.toContain(`pid ${volume.pid})`);
});

test('tag lists the tags of a folder that it is given', async () => {
  const volume = await mountVolume();
  await volume.sh('echo 1 > a; yore tag first');
  expect(await volume.sandbox.json('tag', './mnt')).toEqual({ tags: [{ name: 'first', time: ISO_TIME }] });
});

test("export reads a time in its caller's zone, and not in the daemon's", async () => {
  const volume = await mountVolume();
  const script = `echo old > mnt/a; export TZ=XXX-9; at=$(date +%FT%T.%6N); echo new > mnt/a
    yore export mnt out --at $at > /dev/null; cat out/a`;
  expect(await volume.sandbox.sh(script)).toBe('old');
});

test('export refuses a folder that holds a bind mount of its volume', async (context) => {
  needsRoot(context);
  const { sandbox } = await mountVolume();
  await sandbox.sh('mkdir -p out/bound; mount --bind mnt out/bound');
  sandbox.defer(() => umount(sandbox.path('out/bound')));
  expect(refusal(await sandbox.attempt('export', 'mnt', 'out', '--in-place'))).toMatch(/holds .*bound/);
});

test('a restore that has to skip something exits with 1', async () => {
  const volume = await mountVolume();
  await volume.sh('echo 1 > d; yore tag first; rm d; echo junk > .yoreignore; mkdir d; echo ignored > d/junk');
  expect(await volume.sandbox.attempt('restore', 'mnt/d', '--at', 'first')).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^skipped/),
  });
});

test('the times of remotes and devices are ISO 8601 in JSON, like all others', async () => {
  const { sandbox } = await mountVolume();
  await sandbox.sh('echo 1 > mnt/a; YORE_PASSPHRASE=x yore remote add mnt remote; yore push mnt');
  expect(await sandbox.json('status', 'mnt')).toMatchObject({ remotes: [{ pushedAt: ISO_TIME, failedAt: null }] });
  expect(await sandbox.json('remote', 'devices', 'mnt')).toMatchObject({
    remotes: [{ devices: [{ pushedAt: ISO_TIME }] }],
  });
});

test('the remount of a repair keeps a setting that was changed since the first mount', async () => {
  const sandbox = newSandbox();
  const volume = await new TestVolume(sandbox).mount();
  volume.allowInLog(/./);
  await volume.sh('head -c 1M /dev/urandom > a');
  await volume.unmount();
  removeParity(volume.store);
  await sandbox.sh('rm store/files/*');
  await volume.mount('--policy', 'none');
  await sandbox.yore('config', 'mnt', 'policy', 'close');
  expect(await sandbox.json('check', 'mnt', '--repair')).toMatchObject({
    damage: expect.arrayContaining([expect.anything()]),
  });
  volume.pid = (await sandbox.json<{ pid: number }>('status', 'mnt')).pid;
  expect(await sandbox.yore('config', 'mnt', 'policy')).toBe('close\n');
});
