import { describe, expect, it } from 'vitest';
import { createRemote, readConfig, unlock } from '../../src/remote/format/config.js';
import { unwrap, wrap } from '../../src/remote/format/envelope.js';
import { Keys } from '../../src/remote/format/keys.js';
import { BLANK_BLOB } from '../../src/remote/format/records.js';
import { Bucket, Device, type Interceptor, texts } from '../support/remotes.js';
import { noise } from '../support/stores.js';

const keyOf = async (bucket: Bucket, passphrase = 'passphrase') =>
  unlock((await readConfig(bucket.connect()))!, passphrase);

async function pushOneFile(bucket: Bucket) {
  const device = await Device.join(bucket);
  device.tree.write('f', 'pushed');
  await device.push();
}

describe('making a remote', () => {
  it('keeps the key that another device has begun to use meanwhile', async () => {
    const bucket = new Bucket();
    const slowly: Interceptor = async ({ method }, proceed) => {
      if (method === 'list') await ((bucket.key = await keyOf(bucket)), pushOneFile(bucket));
      return proceed();
    };
    const key = await createRemote(bucket.connect(slowly), 'passphrase', 2);
    expect([key, await keyOf(bucket)]).toEqual([bucket.key, bucket.key]);
    expect(texts((await Device.clone(bucket)).tree)).toEqual({ f: 'pushed' });
  });

  it.each([
    ['once', undefined],
    ['twice, as after a lost answer', (async (_, proceed) => (proceed(), proceed())) satisfies Interceptor],
  ])('puts no new key on a log that has lost its own, if each request arrives %s', async (_, intercept) => {
    const bucket = await Bucket.create();
    await pushOneFile(bucket);
    for (const name of ['config', 'copies/config']) bucket.objects.delete(name);
    await expect(createRemote(bucket.connect(intercept), 'passphrase', 2)).rejects.toThrow(/has lost the config/);
    expect(bucket.objects.has('config')).toBe(false);
  });

  it('gives the key of one that is there, but only for its passphrase', async () => {
    const bucket = await Bucket.create();
    expect(await createRemote(bucket.connect(), 'passphrase', 2)).toEqual(bucket.key);
    await expect(createRemote(bucket.connect(), 'other', 2)).rejects.toMatchObject({ code: 'WRONG_PASSPHRASE' });
    expect(await keyOf(bucket)).toEqual(bucket.key);
  });
});

describe('an envelope', () => {
  const keys = new Keys(noise(32));

  it('opens only with its key, in its place, and with every byte as it was', async () => {
    const sealed = await wrap(keys, 'here', Buffer.from('text'));
    expect(String(await unwrap(keys, 'here', sealed))).toBe('text');
    const changed = Array.from(sealed, (byte, at) => Buffer.from(sealed).fill(byte ^ 1, at, at + 1));
    const cut = Array.from(sealed, (_, at) => sealed.subarray(0, at));
    for (const opening of [
      () => unwrap(new Keys(noise(32, 1)), 'here', sealed),
      () => unwrap(keys, 'there', sealed),
      ...[...changed, ...cut].map((bytes) => () => unwrap(keys, 'here', bytes)),
    ])
      await expect(opening()).rejects.toThrow(/fails authentication/);
  });

  it('is not made of more than can be unpacked again', async () => {
    await expect(wrap(keys, 'here', Buffer.alloc(2 ** 28 + 1))).rejects.toMatchObject({ code: 'EFBIG' });
  });
});

it('spreads the lists of a huge file over entries, though they fill no pack', async () => {
  const writer = (await Bucket.create()).open().writer(0);
  const list = { ...BLANK_BLOB, pieces: Array.from({ length: 500 }, () => ({ id: noise(16), size: 1 })) };
  for (let n = 0; n < 2000 && !writer.isFull; n++) await writer.add(list);
  expect(writer.isFull).toBe(true);
  await writer.flush();
  expect(writer.isFull).toBe(false);
});
