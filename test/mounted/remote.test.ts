import { describe, expect, test } from 'vitest';
import { removeParity } from '../support/parity.js';
import { needsPrograms } from '../support/programs.js';
import { cloned, type NewRemote, remoteScenarios, withRemote } from '../support/remote-scenarios.js';
import { refusal } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';

const folder: NewRemote = async (_, sandbox) => ({ url: sandbox.path('remote') });

describe('on a folder', () => remoteScenarios(folder));

test('a folder is restored with no store, into an empty place only, and damage costs only what it hit', async (context) => {
  const { sandbox, volume } = await withRemote(context, folder);
  await volume.sh('mkdir -p d/sub; echo one > d/sub/f; ln -s sub/f d/link; yore push');
  await sandbox.sh('ls remote/packs > first');
  await volume.sh('echo two > d/g; yore push');
  await volume.unmount();
  const restore = (...args: string[]) => sandbox.attempt('restore', ...args, '--from', 'remote');
  const restored = await sandbox.sh(`
    yore restore d --from remote --dry-run | cut -d, -f1; test ! -e d
    yore restore d --from remote > /dev/null; cat d/link d/g`);
  expect(restored).toBe('d/g\nd/link\nd/sub/\nd/sub/f\nWould write 3 files and 1 folder (8 B) to d\none\ntwo');
  expect(refusal(await restore('/', '--to', 'd'))).toMatch(/d is not empty/);
  expect(refusal(await restore('/'), 2)).toMatch(/with --to/);

  await sandbox.sh('cd remote/packs; rm $(cat ../../first)');
  const { code, stdout } = await restore('.', '--to', 'rest', '--json');
  expect([code, JSON.parse(stdout)]).toMatchObject([3, { files: 2, missing: [{ path: 'd/sub/f', isDamage: true }] }]);
  expect(await sandbox.sh('find rest ! -type d | sort')).toBe('rest/d/g\nrest/d/link');
});

test('one version is restored with no store, and each way of failing is named', async (context) => {
  const { sandbox, url, volume } = await withRemote(context, folder);
  await volume.sh('mkdir d; echo one > d/f; echo two > d/f; chmod 700 d/f; yore push');
  await volume.unmount();
  const restored = await sandbox.sh(`
    yore restore d/f --from remote --version 1 --to -
    printf '\\xef\\xbb\\xbfopen sesame\\r\\n' > pass
    YORE_PASSPHRASE=other yore restore d/f --from remote --passphrase-file pass > /dev/null; cat f; stat -c %a f`);
  expect(restored).toBe('one\ntwo\n700');
  expect(refusal(await sandbox.attempt('restore', 'd/f', '--from', url))).toMatch(/f exists here/);
  expect(refusal(await sandbox.attempt('clone', 'nowhere', 'x'))).toMatch(/no remote at/);
  expect(refusal(await sandbox.attempt('remote', 'add', '.', 'store/inner', '--store', 'store'))).toMatch(/overlaps/);

  await sandbox.sh(
    'for pack in remote/packs/*; do printf X | dd of=$pack bs=1 seek=15 conv=notrunc status=none; truncate -s -1 $pack; done',
  );
  expect(refusal(await sandbox.attempt('restore', 'd/f', '--from', url, '--to', 'g'), 3)).toMatch(
    /tampered with: packs\/.* fails authentication/,
  );
  expect(await sandbox.attempt('check', '--remotes', '--store', 'store')).toMatchObject({ code: 3 });
  expect(await sandbox.yore('check', '--remotes', '--repair', '--store', 'store')).toMatch(/All were sent again/);

  Object.assign(sandbox.env, { YORE_PASSPHRASE: 'a guess' });
  expect(refusal(await sandbox.attempt('clone', url, 'x'))).toMatch(/Wrong passphrase/);
  await sandbox.sh(`sed -i 's/"format": 1/"format": 3/' remote/config`);
  expect(refusal(await sandbox.attempt('clone', url, 'x'))).toMatch(/format 3.*Upgrade/);
  expect(await sandbox.sh('ls | xargs')).toBe('f mnt pass remote store');
});

test('a clone that found damage exits 3, also if it then cannot be mounted', async (context) => {
  const { sandbox, url, volume } = await withRemote(context, folder);
  await volume.sh('for name in a b c; do echo $name > $name; yore push; done');
  await sandbox.sh('entry=$(ls -d remote/log/* | tail -2 | head -1); chmod u+w $entry; truncate -s -1 $entry');
  const { code, stderr } = await sandbox.attempt('clone', url, '/proc/none/x', '--store', 'second', '--salvage');
  expect(stderr).toMatch(/The clone is kept/);
  expect(code).toBe(3);
});

test('offline, saves go on, status says how far behind the remote is, and a purge says that it has not got there', async (context) => {
  const { sandbox, volume } = await withRemote(context, folder);
  await volume.sh('echo secret > f; yore push; mv $SANDBOX/remote $SANDBOX/away; echo fine > f');
  expect((await sandbox.attempt('push', volume.dir)).code).toBe(1);
  expect(await volume.sh('yore status')).toMatch(/\d+ records? to push.*\n +failed .*remote/);
  const purge = await sandbox.attempt('purge', '--yes', volume.path('f'));
  expect(purge).toMatchObject({ code: 1, stderr: expect.stringMatching(/purge has not reached/) });

  await volume.sh('mv $SANDBOX/away $SANDBOX/remote; yore push');
  const { remotes } = await sandbox.json('status', volume.dir);
  expect(remotes).toMatchObject([{ unpushed: 0, unpurged: false, error: null }]);
  expect(refusal(await sandbox.attempt('restore', 'f', '--from', 'remote', '--version', '1'))).toMatch(
    /no such version/,
  );
});

test('no remote is made in the place of an absent one, the passphrase can change, and an unmount sends the last save', async (context) => {
  const { sandbox, url, volume } = await withRemote(context, folder);
  await volume.sh('echo first > f; mv $SANDBOX/remote $SANDBOX/away');
  expect(refusal(await sandbox.attempt('remote', 'add', volume.dir, url))).toMatch(/no remote at/);
  await volume.sh(`mv $SANDBOX/away $SANDBOX/remote; YORE_NEW_PASSPHRASE=next yore remote passphrase
    yore config sync-delay 1h; yore config sync push; yore push; echo last > f`);
  await volume.unmount();
  expect(await sandbox.sh('YORE_PASSPHRASE=next yore restore f --from remote --to -')).toBe('last');
});

test('a repair fetches what is damaged from the remote, and waits for one that is away', async (context) => {
  const { sandbox, volume } = await withRemote(context, folder);
  volume.allowInLog(/missing/);
  await volume.sh('for n in 1 2; do head -c 5M /dev/urandom | tee $SANDBOX/$n > f; done; yore push');
  await volume.unmount();
  removeParity(volume.store);
  await sandbox.sh('rm store/files/*; mv remote away');
  expect(refusal(await sandbox.attempt('check', '--repair', '--store', 'store'))).toMatch(/Nothing was discarded/);
  expect(await sandbox.sh('mv away remote; yore check --repair --store store')).toMatch(
    /fetched: f version 1[^]*sound/,
  );
  await volume.mount();
  expect(
    await volume.sh('cmp .versions/f/1 $SANDBOX/1; cmp f $SANDBOX/2; yore compact > /dev/null; yore check'),
  ).toMatch(/no damage/);
});

test('a pull reaches the plain copy of a folder that is not mounted, and a push takes in its changes', async (context) => {
  const { sandbox, url, volume } = await withRemote(context, folder);
  await volume.sh('echo theirs > theirs; yore push');
  await sandbox.sh('mkdir plain; echo mine > plain/mine');
  const plain = await new TestVolume(sandbox, {
    dir: sandbox.path('plain'),
    store: sandbox.path('plain-store'),
  }).mount();
  await plain.unmount();
  const unmounted = `yore remote add . ${url} --store plain-store; echo later > plain/later
    yore pull --store plain-store; yore push --store plain-store`;
  await sandbox.sh(unmounted);
  expect(await sandbox.sh('cat plain/* | xargs')).toBe('later mine theirs');
  expect(await (await cloned(sandbox, url)).sh('cat * | xargs')).toBe('later mine theirs');
});

test('a passphrase is asked for twice on a terminal, and is not shown', async (context) => {
  needsPrograms(context, 'python3');
  const { sandbox, volume } = await withRemote(context, folder);
  const screen = await sandbox.sh(`unset YORE_PASSPHRASE; python3 -c 'if 1:
    import os, pty, sys
    pid, fd = pty.fork()
    if pid == 0: os.execv(sys.argv[1], sys.argv[1:])
    screen = b""
    for prompt in b"New passphrase: ", b"Once more: ", b"sync on":
        while prompt not in screen: screen += os.read(fd, 999)
        if prompt.endswith(b": "): os.write(fd, b"typed words\\r")
    os.waitpid(pid, 0)
    print(screen.decode())' "\${YORE[@]}" remote add ${volume.dir} second`);
  expect(screen).toMatch(/Made the remote/);
  expect(screen).not.toMatch(/typed/);
  expect(
    await volume.sh(
      'echo text > f; yore push > /dev/null; YORE_PASSPHRASE="typed words" yore restore f --from $SANDBOX/second --to -',
    ),
  ).toBe('text');
});

test('a stopped clone or restore says what it left, and a restore that another device is ahead of names clone', async (context) => {
  const { sandbox, url, volume } = await withRemote(context, folder);
  await volume.sh('mkdir d; echo one > d/f; yore push');
  await (await cloned(sandbox, url)).sh('echo two > d/g; yore push');
  await volume.sh('echo three > h; yore push');
  expect((await sandbox.attempt('restore', '/', '--from', url, '--to', 'all')).stderr).toMatch(/'yore clone'/);

  const preload = new URL('../support/interrupt-at-pack.js', import.meta.url).href;
  const stopped = (command: string) => sandbox.sh(`NODE_OPTIONS=--import=${preload} yore ${command} 2>&1 || echo $?`);
  expect(await stopped('clone remote x --store x-store')).toMatch(/clone was interrupted.*\n130$/);
  expect(await sandbox.sh('ls')).not.toMatch(/x-store/);
  expect(await stopped('restore / --from remote --to part')).toMatch(/interrupted[^]*others are missing.*\n130$/);
});
