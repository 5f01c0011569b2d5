/** The S3 back end against imitations of other services, and through proxies and TLS. All of it is on loopback. */
import { rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openObjects, parseAddress } from '../../../src/remote/objects/address.js';
import type { Condition, Objects } from '../../../src/remote/objects/objects.js';
import { RemoteFull } from '../../../src/remote/objects/remote-full.js';
import { S3Objects } from '../../../src/remote/objects/s3.js';
import { privateAuthority, startProxy } from '../../support/networks.js';
import { failing, listed, openForTest } from '../../support/objects-conformance.js';
import { needsPrograms } from '../../support/programs.js';
import { Imitation, listen } from '../../support/s3-imitations.js';
import { noise, temporaryFolder } from '../../support/stores.js';

const BUCKET = 's3://bucket/p';

/** It tries only once, so that a failure comes at once. */
async function open(env: NodeJS.ProcessEnv, condition?: Condition) {
  const objects = new S3Objects(BUCKET, (await parseAddress(BUCKET, env)).s3!, { tries: 1, condition });
  onTestFinished(() => objects.close());
  return objects;
}

async function expectToWork(objects: Objects) {
  // The second is large enough to wait for "100 Continue".
  const [small, large] = [noise(10), noise(2_500_000)];
  expect(await objects.create('packs/a', small)).toBe(true);
  expect(await objects.create('packs/b', large)).toBe(true);
  expect((await objects.read('packs/b'))?.equals(large)).toBe(true);
  await objects.remove('packs/a');
  expect(await listed(objects, 'packs')).toEqual([{ name: 'b', size: large.length }]);
}

describe('conditions', () => {
  test.for([
    ['aws', 'atomic'],
    ['r2', 'atomic'],
    ['gcs', 'generation'],
    ['b2', 'none'],
    ['garage', 'none'],
  ] as const)('%s is found to have %s, with which a name keeps its first object', async ([service, condition]) => {
    const { env, requests } = await Imitation.start(service);
    const address = await parseAddress(BUCKET, env);
    const prober = await openObjects(address);
    expect(await prober.probe().finally(() => prober.close())).toBe(condition);
    expect(requests.at(-1)).toMatch(service === 'b2' ? /^PUT/ : /^DELETE .*probe-/);

    const objects = await openForTest({ ...address, condition });
    await expectToWork(objects);
    expect(await objects.create('packs/b', noise(1))).toBe(false);
    expect((await objects.read('packs/b'))?.length).toBe(2_500_000);
  });

  test.for(['b2', 'garage'] as const)('untested, %s is probed before a write, and refused', async (service) => {
    const { env } = await Imitation.start(service);
    const objects = await open(env, 'untested');
    for (let tries = 0; tries < 2; tries++)
      await expect(objects.create('log/a', noise(1))).rejects.toMatchObject(failing('REMOTE_REFUSED', /--backup-only/));
    expect(await objects.read('log/a')).toBeUndefined();
  });

  test.for(['full', 'writes'] as const)('a probe that is refused (%s) concludes nothing', async (refuses) => {
    const imitation = Object.assign(await Imitation.start('gcs'), { refuses });
    await expect((await open(imitation.env)).probe()).rejects.toMatchObject(failing('REMOTE_REFUSED'));
  });
});

describe('advice', () => {
  test.for(['aws', 'b2', 'garage'] as const)('a full bucket on %s is known as one', async (service) => {
    const imitation = Object.assign(await Imitation.start(service), { refuses: 'full' });
    await expect((await open(imitation.env, 'none')).create('log/a', noise(1))).rejects.toBeInstanceOf(RemoteFull);
  });

  test.for([
    ['aws', 'id', /does not know the key id/],
    ['aws', 'secret', /secret key is wrong, or has been replaced/],
    ['r2', 'id', /wrong, or have expired/],
    ['garage', 'id', /does not know the key id/],
    ['garage', 'secret', /secret key is wrong/],
  ] as const)('on %s, a rotated %s leads to remote add', async ([service, part, problem]) => {
    const imitation = await Imitation.start(service);
    const objects = await open(imitation.env);
    imitation.keys[part] = 'rotated';
    await expect(objects.read('config')).rejects.toMatchObject(failing('REMOTE_REFUSED', problem));
    await expect(objects.read('config')).rejects.toThrow(/'yore remote add' again/);
  });
});

test("a profile's keys are read for each connection, and the first ones serve if it has gone", async () => {
  const imitation = await Imitation.start('aws');
  const file = join(temporaryFolder(), 'credentials');
  const writeKeys = ({ id, secret } = imitation.keys) =>
    writeFileSync(file, `[my.work]\naws_access_key_id = ${id}\naws_secret_access_key = ${secret}\n`);
  writeKeys();
  const profile = { AWS_ACCESS_KEY_ID: '', AWS_SECRET_ACCESS_KEY: '', AWS_PROFILE: 'my.work' };
  const address = await parseAddress(BUCKET, { ...imitation.env, ...profile, AWS_SHARED_CREDENTIALS_FILE: file });
  const read = async () => (await openForTest(address)).read('config');
  rmSync(file);
  expect(await read()).toBeUndefined();
  imitation.keys = { id: 'second-id', secret: 'second-secret' };
  await expect(read()).rejects.toThrow(`Check the profile "my.work" in ${file}`);
  writeKeys();
  expect(await read()).toBeUndefined();
});

test('each address of a host gets more than a round trip on a slow link to connect', async () => {
  const { env } = await Imitation.start('aws');
  const connecting = vi.spyOn(Socket.prototype, 'connect');
  onTestFinished(() => connecting.mockRestore());
  await (await open(env)).read('config');
  expect(connecting.mock.calls.flat(2)).toContainEqual(
    expect.objectContaining({ autoSelectFamilyAttemptTimeout: 2500 }),
  );
});

describe('a private authority', () => {
  test('is trusted only once it is named, and a file that has gone is named', async (context) => {
    needsPrograms(context, 'openssl');
    const { caFile, tls } = await privateAuthority();
    const { env } = await Imitation.start('aws', undefined, tls);
    const untrusted = failing('UNREACHABLE', /not trusted.*AWS_CA_BUNDLE.*'yore remote add' again/);
    await expect((await open(env)).read('config')).rejects.toMatchObject(untrusted);
    await expectToWork(await open({ ...env, AWS_CA_BUNDLE: caFile }));
    expect(await (await open({ ...env, NODE_EXTRA_CA_CERTS: caFile })).read('config')).toBeUndefined();
    const later = await open({ ...env, AWS_CA_BUNDLE: caFile });
    rmSync(caFile);
    await expect(later.read('config')).rejects.toThrow(`${caFile}, which should hold`);
  });

  test('does not excuse a certificate for another name, even through a proxy', async (context) => {
    needsPrograms(context, 'openssl');
    const { caFile, tls } = await privateAuthority('DNS:localhost');
    const { env, endpoint } = await Imitation.start('aws', undefined, tls);
    for (const route of [{}, { HTTPS_PROXY: (await startProxy(endpoint)).url, NO_PROXY: '' }]) {
      const objects = await open({ ...env, ...route, AWS_CA_BUNDLE: caFile });
      await expect(objects.read('config')).rejects.toThrow(/is for another name/);
    }
  });
});

describe.for(['HTTP_PROXY', 'HTTPS_PROXY'])('%s', (name) => {
  async function proxied(context: Parameters<typeof needsPrograms>[0]) {
    needsPrograms(context, 'openssl');
    const { caFile, tls } = await privateAuthority('IP:127.0.0.1,DNS:bucket.localhost');
    const imitation = await Imitation.start('aws', undefined, name === 'HTTPS_PROXY' ? tls : undefined);
    const proxy = await startProxy(imitation.endpoint);
    return { imitation, proxy, env: { ...imitation.env, AWS_CA_BUNDLE: caFile, [name]: proxy.url, NO_PROXY: '' } };
  }

  test('carries every request, unless NO_PROXY has the host', async (context) => {
    const { imitation, proxy, env } = await proxied(context);
    expect(await (await open({ ...env, NO_PROXY: '127.0.0.0/8' })).read('config')).toBeUndefined();
    expect(proxy.asked).toEqual([]);
    await expectToWork(await open(env));
    expect(proxy.asked).toHaveLength(name === 'HTTP_PROXY' ? imitation.requests.length - 1 : 1);
  });

  test("carries a bucket in the host's name", async (context) => {
    const { imitation, env } = await proxied(context);
    const endpoint = imitation.endpoint.replace('127.0.0.1', 'localhost');
    await expectToWork(await open({ ...env, AWS_ENDPOINT_URL: endpoint, YORE_S3_ADDRESSING: 'virtual' }));
    expect(imitation.requests[0]).toBe(`PUT bucket.${new URL(endpoint).host}/p/packs/a`);
  });

  test('is named if it refuses, and its password is not', async (context) => {
    const { proxy, env } = await proxied(context);
    const objects = await open({ ...env, [name]: proxy.url.replace('%40', '') });
    for (const call of [() => objects.read('config'), () => objects.create('packs/a', noise(1_000_000))]) {
      const error = await call().catch((error: unknown) => error);
      expect(error).toMatchObject(failing('REMOTE_REFUSED', /the proxy 127.0.0.1:\d+ wants another user or password/));
      expect(inspect(error)).not.toContain('hunter2');
    }
  });

  test('is let go of on closing, though it has not answered', async (context) => {
    const { env } = await proxied(context);
    let [isAsked, isClosed] = [false, false];
    const hold = ({ socket }: { socket: Socket }) => {
      isAsked = true;
      socket.resume().on('end', () => (isClosed = socket.destroy().destroyed));
    };
    const port = await listen(createServer(hold).on('connect', hold));
    const objects = await open({ ...env, [name]: `127.0.0.1:${port}` });
    const reading = objects.read('config');
    await expect.poll(() => isAsked).toBe(true);
    objects.close();
    await expect(reading).rejects.toMatchObject(failing('ECANCELED'));
    await expect.poll(() => isClosed).toBe(true);
  });
});
