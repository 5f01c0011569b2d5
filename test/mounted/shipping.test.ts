import { expect, test, type TestContext } from 'vitest';
import { RACING } from '../support/programs-to-record.js';
import { recordingVolume } from '../support/recorded.js';
import { YORE } from '../support/sandbox.js';

interface Pushed {
  remotes: [{ sentBytes: number; replayed: number }];
}

async function served(context: TestContext, allow: (device: string) => string) {
  const volume = await recordingVolume(context);
  const { sandbox } = volume;
  Object.assign(sandbox.env, { YORE_PASSPHRASE: 'words' });
  await volume.sh('yore remote add . $SANDBOX/remote; yore config ship-operations on');
  const { remotes } = await sandbox.json<{ remotes: [{ device: string }] }>('status', volume.dir);
  const server = sandbox.start([...YORE, 'serve', 'remote', '--allow', allow(remotes[0].device)]);
  sandbox.defer(() => (server.child.kill(), server.outcome));
  await expect.poll(() => server.output.stdout).toMatch(/Serving/);
  const push = async () => (await sandbox.json<Pushed>('push', volume.dir)).remotes[0];
  const expectOnRemote = (path: string) =>
    volume.sh(`yore restore ${path} --from $SANDBOX/remote --to - | cmp - ${path}`);
  return { volume, server, push, expectOnRemote };
}

test('the server makes the bytes from the log, and the program goes only once', async (context) => {
  const { volume, push, expectOnRemote } = await served(context, (device) => device);
  await volume.script('make-noise 1 f');
  expect(await push()).toMatchObject({ replayed: 1, sentBytes: expect.toSatisfy((bytes) => bytes < 1_000_000) });
  await volume.script('make-noise 2 g f; make-noise 3 h g');
  expect(await push()).toMatchObject({ replayed: 2, sentBytes: expect.toSatisfy((bytes) => bytes < 20_000) });
  for (const path of ['f', 'g', 'h']) await expectOnRemote(path);
});

test('a purge erases an ignored input from the store and from the remote that it was shipped to', async (context) => {
  const { volume, push, expectOnRemote } = await served(context, () => 'all');
  const holders = () => volume.sh('grep -rlF "$(head -c 40 $SANDBOX/secret)" $SANDBOX/store | wc -l || true');
  const remoteBytes = async () => Number(await volume.sh('cat $SANDBOX/remote/packs/* | wc -c'));
  await volume.script(`
    yore config policy eidetic; echo .env > .yoreignore
    (echo a secret that is long enough to be searched for; head -c 500000 /dev/urandom) > $SANDBOX/secret
    cat $SANDBOX/secret > .env; make-noise 1 f .env`);
  expect(await push()).toMatchObject({ replayed: 1 });
  expect(await holders()).not.toBe('0');
  expect(await remoteBytes()).toBeGreaterThan(3_500_000);
  expect(await volume.sh('rm .env; yore purge --yes .env')).toMatch(/0 versions of .env and 1 recorded command/);
  expect(await holders()).toBe('0');
  expect(await remoteBytes()).toBeLessThan(3_050_000);
  await expectOnRemote('f');
});

test('the log of a device that is not allowed is not run, and the bytes go', async (context) => {
  const { volume, push, expectOnRemote } = await served(context, () => '0'.repeat(12));
  volume.allowInLog(/does not allow this device/);
  await volume.script('make-noise 1 f');
  expect(await push()).toMatchObject({ replayed: 0, sentBytes: expect.toSatisfy((bytes) => bytes > 3_000_000) });
  await expectOnRemote('f');
});

test('what comes out otherwise on the server goes by value', async (context) => {
  const { volume, server, push, expectOnRemote } = await served(context, () => 'all');
  await volume.sh(RACING.prepare);
  await volume.sh(
    `yore run -- sh -c '$SANDBOX/noise 1 f; $SANDBOX/noise 2 g; exec "$@"' sh ${RACING.command.join(' ')}`,
  );
  expect(await push()).toMatchObject({ replayed: 2 });
  await expect.poll(() => server.output.stdout).toMatch(/2 of 3 outputs came out the same/);
  await expectOnRemote(RACING.outputs[0]!);
});

test('with no server, a version is not backed up until its bytes have gone', async (context) => {
  const { volume, server, push, expectOnRemote } = await served(context, () => 'all');
  volume.allowInLog(/no server answered/);
  server.child.kill();
  expect(await server.outcome).toMatchObject({ code: 0 });
  await volume.script('make-noise 1 f');
  const pushing = push();
  await volume.sh('until [ -e $SANDBOX/remote/log/000000000001 ]; do sleep 0.05; done');
  expect(await volume.sandbox.json('status', volume.dir)).toMatchObject({ remotes: [{ pushedAt: null }] });
  expect(await pushing).toMatchObject({ replayed: 0 });
  await expectOnRemote('f');
});
