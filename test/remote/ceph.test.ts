/** Everything that needs a real S3 service. The tests share one cluster, and each has a bucket of its own. */
import { writeFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, type TestContext, vi } from 'vitest';
import { parseAddress } from '../../src/remote/objects/address.js';
import { type Ceph, hasCeph, startCeph } from '../support/ceph.js';
import { privateAuthority, startProxy } from '../support/networks.js';
import { failing, listed, objectsConformance, openForTest } from '../support/objects-conformance.js';
import { needs, needsPrograms } from '../support/programs.js';
import { cloned, type NewRemote, remoteScenarios, withRemote } from '../support/remote-scenarios.js';
import { atGateway, Imitation, NO_SETTINGS } from '../support/s3-imitations.js';
import { newSandbox, refusal } from '../support/sandbox.js';
import { noise } from '../support/stores.js';
import { TestVolume } from '../support/test-volume.js';

let cluster: Ceph | undefined;

beforeAll(async () => {
  if (hasCeph) cluster = await startCeph();
}, 300_000);
afterAll(() => cluster?.stop());

function cephFor(context: TestContext): Ceph {
  needs(context, 'Ceph', hasCeph);
  return cluster!;
}

describe('objects on Ceph', () => {
  objectsConformance(async (context) => {
    const ceph = cephFor(context);
    return parseAddress(await ceph.newBucket(), ceph.env);
  });

  test('remotes under odd prefixes of one bucket stay apart', async (context) => {
    const ceph = cephFor(context);
    const bucket = await ceph.newBucket();
    const prefixes = [
      '',
      'a',
      'log',
      'a/log',
      'a b',
      'a+b',
      'a%20b',
      'ü/日本/🙂',
      `<&>"'`,
      '?#=;:@,$',
      '(*!~)\\',
      '_a',
    ];
    const remotes = await Promise.all(
      prefixes.map(async (each) => openForTest(await parseAddress(`${bucket}/${each}`, ceph.env))),
    );
    for (const [size, objects] of remotes.entries()) {
      for (const name of ['log/1', 'log/2']) expect(await objects.create(name, noise(size)), prefixes[size]).toBe(true);
    }
    for (const [size, objects] of remotes.entries()) {
      expect(await listed(objects, 'log', '1'), prefixes[size]).toEqual([{ name: '2', size }]);
      expect(await objects.read('log/1')).toEqual(noise(size));
    }
  });

  test('with Object Lock, a name keeps its first object until that is removed', async (context) => {
    const ceph = cephFor(context);
    const objects = await openForTest(await parseAddress(await ceph.newLockedBucket(), ceph.env));
    await objects.probe();
    for (const size of [1, 2]) {
      expect(await objects.create('config', noise(size))).toBe(true);
      expect(await objects.create('config', noise(9))).toBe(false);
      expect(await objects.read('config')).toEqual(noise(size));
      await objects.remove('config');
    }
  });

  async function expectRefusal(url: string, env: Record<string, string>, message: RegExp) {
    const objects = await openForTest(await parseAddress(url, env));
    const calls = [
      () => objects.read('config'),
      () => objects.read('packs/a', { offset: 1, length: 1 }),
      () => objects.create('config', noise(10)),
      () => objects.create('packs/a', noise(200_000)),
      () => objects.create('packs/a', noise(16 * 1024 * 1024)),
      () => objects.remove('packs/a'),
      () => listed(objects, 'log'),
    ];
    for (const call of calls)
      await expect(call(), String(call)).rejects.toMatchObject(failing('REMOTE_REFUSED', message));
  }

  test('a wrong secret is named', async (context) => {
    const { env, newBucket } = cephFor(context);
    await expectRefusal(await newBucket(), { ...env, AWS_SECRET_ACCESS_KEY: 'mistyped' }, /secret key is wrong/);
  });

  test('an unknown key id is named', async (context) => {
    const { env, newBucket } = cephFor(context);
    await expectRefusal(await newBucket(), { ...env, AWS_ACCESS_KEY_ID: 'nobody' }, /does not know the key id/);
  });

  test('a missing bucket is named, and is not taken for a missing object', async (context) => {
    await expectRefusal('s3://never-made/prefix', cephFor(context).env, /no bucket "never-made"/);
  });

  test('a wrong clock is named', async (context) => {
    const { env, newBucket } = cephFor(context);
    const bucket = await newBucket();
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 60 * 60 * 1000 });
    onTestFinished(() => void vi.useRealTimers());
    await expectRefusal(bucket, env, /clock/);
  });
});

describe('yore on Ceph', () => {
  const bucket: NewRemote = async (context) => {
    const ceph = cephFor(context);
    return { url: `${await ceph.newBucket()}/a prefix`, env: ceph.env };
  };
  remoteScenarios(bucket);

  test('a wrong passphrase, a wrong key, a missing bucket and a tampered object are each named', async (context) => {
    const { sandbox, url, volume } = await withRemote(context, bucket);
    const { env } = cephFor(context);
    await volume.sh('echo text > f; yore push');
    const failure = async (changes: object, from = url, code = 1) => {
      const before = { ...sandbox.env };
      Object.assign(sandbox.env, changes);
      const message = refusal(await sandbox.attempt('clone', from, 'clone'), code);
      Object.assign(sandbox.env, before);
      expect(message).not.toMatch(/mistyped|sesame/);
      return message;
    };
    expect(await failure({ YORE_PASSPHRASE: 'mistyped' })).toMatch(/Wrong passphrase/);
    expect(await failure({ AWS_SECRET_ACCESS_KEY: 'mistyped' })).toMatch(/secret key is wrong/);
    expect(await failure({}, 's3://never-made/prefix')).toMatch(/no bucket "never-made"/);

    const [objects, name] = [await openForTest(await parseAddress(url, env)), 'log/000000000001'];
    const entry = (await objects.read(name))!;
    entry[30]! ^= 1;
    await objects.remove(name);
    await objects.create(name, entry);
    expect(await failure({}, url, 3)).toMatch(/tampered with: log\/0+1 fails authentication/);
  });
});

describe('yore on imitations of other services, in front of Ceph', () => {
  /** The daemon starts before there is any setting, so it has only what the store tells it. */
  async function mounted(context: TestContext) {
    const ceph = cephFor(context);
    const sandbox = newSandbox();
    Object.assign(sandbox.env, NO_SETTINGS, { YORE_PASSPHRASE: 'open sesame' });
    const volume = await new TestVolume(sandbox).mount();
    return { sandbox, volume, url: await ceph.newBucket(), storage: atGateway(ceph.env) };
  }

  test('B2 keeps the backup of one device, which a clone can take over', async (context) => {
    const { sandbox, volume, url, storage } = await mounted(context);
    const b2 = await Imitation.start('b2', storage);
    Object.assign(sandbox.env, b2.env);
    expect(refusal(await sandbox.attempt('remote', 'add', volume.dir, url))).toMatch(/add it with --backup-only/);
    await volume.sh(`yore remote add . ${url} --backup-only; echo one > f; yore push`);

    b2.refuses = 'writes';
    const clone = await cloned(sandbox, url);
    b2.refuses = 'nothing';
    expect(await clone.sh('cat f; echo two > f')).toBe('one');
    expect(refusal(await sandbox.attempt('push', clone.dir))).toMatch(/Only one device may write[^]*--take-over/);
    await clone.sh(`yore remote add . ${url} --backup-only --take-over; yore push; yore check --remotes`);
    await volume.sh('echo three > f');
    expect(refusal(await sandbox.attempt('push', volume.dir))).toMatch(/Only one device may write/);
  });

  test('a daemon syncs with Google by a profile whose keys rotate, over HTTPS and a proxy', async (context) => {
    needsPrograms(context, 'openssl');
    const { sandbox, volume, url, storage } = await mounted(context);
    const { caFile, tls } = await privateAuthority();
    const gcs = await Imitation.start('gcs', storage, tls);
    const proxy = await startProxy(gcs.endpoint);
    const [credentials, config] = [sandbox.path('credentials'), sandbox.path('config')];
    const writeKeys = ({ id, secret } = gcs.keys) =>
      writeFileSync(credentials, `[work]\naws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`);
    writeKeys();
    writeFileSync(config, `[profile work]\nca_bundle = ${caFile}\n`);
    const files = { AWS_SHARED_CREDENTIALS_FILE: credentials, AWS_CONFIG_FILE: config, AWS_PROFILE: 'work' };
    Object.assign(sandbox.env, files, { AWS_ENDPOINT_URL: gcs.endpoint, HTTPS_PROXY: proxy.url, NO_PROXY: '' });
    await volume.sh(`yore remote add . ${url}; echo one > f`);

    gcs.keys = { id: 'second-id', secret: 'second-secret' };
    const tunnels = proxy.asked.length;
    expect(refusal(await sandbox.attempt('push', volume.dir))).toMatch(/Check the profile "work"/);
    expect(proxy.asked.length).toBeGreaterThan(tunnels);
    writeKeys();
    await volume.sh('yore push');
    const clone = await cloned(sandbox, url);
    await clone.sh('echo two >> f; yore push');
    expect(await volume.sh('yore pull > /dev/null; cat f')).toBe('one\ntwo');
  });
});
