/** Everything that needs a real S3 service. The tests share one cluster, and each has a bucket of its own. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test, type TestContext, vi } from 'vitest';
import { parseAddress } from '../../src/remote/objects/address.js';
import { type Ceph, hasCeph, startCeph } from '../support/ceph.js';
import { failing, listed, objectsConformance, openForTest } from '../support/objects-conformance.js';
import { needs } from '../support/programs.js';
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
