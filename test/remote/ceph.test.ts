/** Everything that needs a real S3 service. The tests share one cluster, and each has a bucket of its own. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test, type TestContext, vi } from 'vitest';
import { parseAddress } from '../../src/remote/objects/address.js';
import { type Ceph, hasCeph, startCeph } from '../support/ceph.js';
import { failing, listed, objectsConformance, openForTest } from '../support/objects-conformance.js';
import { needs } from '../support/programs.js';
import { type NewRemote, remoteScenarios, withRemote } from '../support/remote-scenarios.js';
import { refusal } from '../support/sandbox.js';
import { noise } from '../support/stores.js';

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
    const remotes = await Promise.all(prefixes.map((each) => openForTest(parseAddress(`${bucket}/${each}`, ceph.env))));
    for (const [size, objects] of remotes.entries()) {
      for (const name of ['log/1', 'log/2']) expect(await objects.create(name, noise(size)), prefixes[size]).toBe(true);
    }
    for (const [size, objects] of remotes.entries()) {
      expect(await listed(objects, 'log', '1'), prefixes[size]).toEqual([{ name: '2', size }]);
      expect(await objects.read('log/1')).toEqual(noise(size));
    }
  });

  async function expectRefusal(url: string, env: Record<string, string>, message: RegExp) {
    const objects = await openForTest(parseAddress(url, env));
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

    const [objects, name] = [await openForTest(parseAddress(url, env)), 'log/000000000001'];
    const entry = (await objects.read(name))!;
    entry[30]! ^= 1;
    await objects.remove(name);
    await objects.create(name, entry);
    expect(await failure({}, url, 3)).toMatch(/tampered with: log\/0+1 fails authentication/);
  });
});
