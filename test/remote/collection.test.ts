import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { Catalog } from '../../src/remote/catalog.js';
import { unwrap } from '../../src/remote/format/envelope.js';
import { PackReader } from '../../src/remote/format/packs.js';
import { type Block, decodeEntry, type Snapshot } from '../../src/remote/format/records.js';
import * as addresses from '../../src/remote/objects/address.js';
import { refetch } from '../../src/remote/refetch.js';
import type { DamagedContent } from '../../src/volume/check/inspect.js';
import { same } from '../support/archives.js';
import { Bucket, converge, Device, type Interceptor, texts, URL } from '../support/remotes.js';
import { noise } from '../support/stores.js';

async function keepLast(device: Device) {
  device.tree.volume.configure({ 'keep-last': '1' });
  await device.tree.volume.prune();
}

const purge = ({ tree, remotes }: Device, path: string) =>
  tree.volume.purge(path, { onErase: () => remotes.notePurge() });

/** Holds a device's first matching call until `meanwhile` is done. */
function interrupt(device: Device, method: string, folder: string, meanwhile: () => Promise<unknown>) {
  let isDue = true;
  const intercept: Interceptor = async (call, proceed) => {
    if (isDue && call.method === method && call.name.startsWith(folder)) await ((isDue = false), meanwhile());
    return proceed();
  };
  device.intercept = intercept;
}

/** All that the key opens, if every byte of every pack is in a block that the log names. */
async function openable(bucket: Bucket) {
  const remote = bucket.open();
  const blocks = new Map<string, Buffer>();
  let covered = 0;
  const block = PackReader.prototype.block.bind(remote.packs);
  remote.packs.block = async (place) => {
    const [key, bytes] = [`${place.pack} ${place.offset}`, await block(place)];
    if (!blocks.has(key)) covered += place.length;
    return blocks.set(key, bytes).get(key)!;
  };
  for await (const blob of (await Catalog.read(remote)).blobs.values()) await remote.packs.body(blob);
  expect(covered).toBe(bucket.names('packs').reduce((sum, name) => sum + bucket.objects.get(name)!.length, 0));
  return Buffer.concat([...blocks.values()]);
}

describe('retention', () => {
  it('frees dropped versions, but keeps a dropped reference while a delta needs it', async () => {
    const device = await Device.join(await Bucket.create());
    const [base, other] = [noise(100_000), noise(300_000, 1)];
    for (const bytes of [other, base, Buffer.concat([base, Buffer.from('more')])]) device.tree.write('f', bytes);
    await device.push();
    await keepLast(device);
    await device.collect();
    expect(device.bucket.bytes).toBeLessThan(110_000);
    const clone = await Device.clone(device.bucket);
    expect(same(clone.tree.versions('f'), device.tree.versions('f'))).toBe(true);
  });

  it("keeps what another device's history has, until that device is retired", async () => {
    const a = await Device.join(await Bucket.create());
    for (const n of [1, 2]) a.tree.write('f', noise(100_000, n));
    await a.push();
    const b = await Device.clone(a.bucket);
    await b.push();
    await keepLast(a);
    expect((await a.collect()).devices).toMatchObject([{ id: b.status.device }]);
    expect(a.bucket.bytes).toBeGreaterThan(200_000);
    await expect(a.collect(a.status.device)).rejects.toThrow(/this device/);
    await a.collect(b.status.device);
    expect(a.bucket.bytes).toBeLessThan(110_000);
  });

  it.each([
    ['its pack', 'packs'],
    ['its entry', 'log'],
  ])('is safe against a push that builds on what goes, and is about to write %s', async (_, folder) => {
    const a = await Device.join(await Bucket.create());
    a.tree.write('f', noise(100_000));
    await a.push();
    const b = await Device.clone(a.bucket);
    a.tree.write('f', 'replaced');
    await keepLast(a);
    b.tree.write('f', Buffer.concat([noise(100_000), Buffer.from('a delta')]));
    interrupt(b, 'create', folder, () => a.collect());
    await b.push();
    expect((await a.remotes.check(URL)).damage).toEqual([]);
    expect(
      same((await Device.clone(a.bucket, b.status.device)).tree.versions('f').slice(0, 2), b.tree.versions('f')),
    ).toBe(true);
  });

  it('keeps a content whole that it had moved as a delta, if a push that lands first builds on it', async () => {
    const a = await Device.join(await Bucket.create());
    const b = await Device.join(a.bucket);
    const grown = (length: number) => Buffer.concat([noise(5000), noise(length, 1)]);
    for (const length of [10, 20]) b.tree.write('b', grown(length));
    let resume!: () => void;
    const held = new Promise<void>((reached) =>
      interrupt(b, 'create', 'log', () => new Promise<void>((resolve) => ((resume = resolve), reached()))),
    );
    const pushing = b.push();
    await held;
    for (const length of [0, 10]) a.tree.write('a', grown(length));
    for (const bytes of [noise(100_000, 2), 'small']) a.tree.write('dropped', bytes);
    await a.push();
    await keepLast(a);
    interrupt(a, 'create', 'packs', () => (resume(), pushing));
    await a.collect();
    expect((await a.remotes.check(URL)).damage).toEqual([]);
    expect(same((await Device.clone(a.bucket, b.status.device)).tree.versions('b'), b.tree.versions('b'))).toBe(true);
  });

  it('starts again if a push lands first, and a pull goes on past a collection', async () => {
    const a = await Device.join(await Bucket.create());
    const b = await Device.join(a.bucket);
    a.tree.write('a', noise(1000));
    await a.push();
    b.tree.write('b', 'pushed meanwhile');
    interrupt(a, 'create', 'log', () => b.push());
    await a.collect();
    for (const bytes of [noise(9000), 'last']) a.tree.write('c', bytes);
    await a.push();
    await keepLast(a);
    interrupt(b, 'read', 'packs/3-', () => a.collect());
    await b.pull();
    await converge(a, b);
    expect(Object.keys(texts(b.tree))).toEqual(['a', 'b', 'c']);
    expect(texts(a.tree)).toEqual(texts(b.tree));
  });
});

it('lets a repair fetch a content that a collection moves meanwhile', async () => {
  const a = await Device.join(await Bucket.create());
  for (const bytes of [noise(100_000), noise(1000, 1)]) a.tree.write('f', bytes);
  await a.push();
  await keepLast(a);
  interrupt(a, 'read', 'packs', () => a.collect());
  const opening = vi.spyOn(addresses, 'openObjects').mockResolvedValue(a.bucket.connect(a.intercept));
  onTestFinished(() => opening.mockRestore());
  const { history } = a.tree.volume;
  const { content } = history.version('f', { version: 2 });
  expect(await refetch(a.tree.volume, [{ content, holder: 0 } as DamagedContent])).toEqual(new Set([content]));
  expect(a.tree.read('f')).toEqual(noise(1000, 1));
});

it('leaves no byte of a purged version, though a kept one was a delta on it', async () => {
  const device = await Device.join(await Bucket.create());
  const [secret, rest] = [noise(64, 'secret'), noise(5000)];
  for (const bytes of [Buffer.concat([secret, rest]), rest]) device.tree.write('f', bytes);
  await device.push();
  expect((await openable(device.bucket)).includes(secret)).toBe(true);
  await purge(device, 'f');
  expect(device.status.unpurged).toBe(true);
  await device.push();
  expect(device.status.unpurged).toBe(false);
  expect((await openable(device.bucket)).includes(secret)).toBe(false);
  expect(same((await Device.clone(device.bucket)).tree.versions('f'), [rest])).toBe(true);
});

it('erases a file that was pushed, and then ignored and changed', async () => {
  const a = await Device.join(await Bucket.create());
  a.tree.write('.env', 'SECRET');
  await a.push();
  a.tree.write('.yoreignore', '.env');
  a.tree.write('.env', 'other');
  await purge(a, '.env');
  await a.push();
  expect((await openable(a.bucket)).includes('SECRET')).toBe(false);
  expect((await Device.clone(a.bucket)).tree.list()).toEqual(['.yoreignore']);
});

it('erases the content that lost a conflict', async () => {
  const a = await Device.join(await Bucket.create());
  const b = await Device.join(a.bucket);
  a.tree.write('f', 'SECRET');
  b.tree.write('f', 'fine');
  await converge(a, b);
  const [, copy] = a.tree.list();
  a.tree.remove(copy!);
  await converge(a, b);
  for (const device of [a, b]) for (const path of ['f', copy!]) await purge(device, path);
  await converge(a, b);
  expect((await openable(a.bucket)).includes('SECRET')).toBe(false);
  expect([texts(a.tree), texts(b.tree)]).toEqual([{ f: 'fine' }, { f: 'fine' }]);
});

describe('damage on a remote', () => {
  async function pushedThrice() {
    const device = await Device.join(await Bucket.create());
    for (const n of [1, 2, 3]) await (device.tree.write('f', noise(500, n)), device.push());
    return device;
  }

  it.each([
    ['a changed entry', (bucket: Bucket) => bucket.flipByte('log/000000000002'), /log\/0+2 fails authentication/],
    ['a missing entry', (bucket: Bucket) => bucket.objects.delete('log/000000000002'), /log\/0+2 is missing/],
    [
      'an entry in the place of another',
      ({ objects }: Bucket) => objects.set('log/000000000002', objects.get('log/000000000001')!),
      /fails authentication/,
    ],
  ])('is named: %s', async (_, harm, message) => {
    const { bucket } = await pushedThrice();
    harm(bucket);
    await expect(Device.clone(bucket)).rejects.toMatchObject({
      code: 'DAMAGED',
      message: expect.stringMatching(message),
    });
  });

  it.each([2, 3])('in entry %i leaves the rest to be salvaged, and is repaired from the store', async (number) => {
    const device = await pushedThrice();
    device.bucket.flipByte(`log/00000000000${number}`);
    const salvaged = await Device.clone(device.bucket, undefined, true);
    expect([salvaged.tree.versions('f').length, salvaged.report.damage.length]).toEqual([2, 1]);
    expect((await device.remotes.check(URL)).damage).toHaveLength(1);
    expect((await device.remotes.repair(URL)).damage).toEqual([]);
    expect(same((await Device.clone(device.bucket)).tree.versions('f'), device.tree.versions('f'))).toBe(true);
  });

  it('in a snapshot is repaired from the store', async () => {
    const device = await pushedThrice();
    await device.collect();
    for (const folder of ['log', 'copies']) device.bucket.flipByte(`${folder}/000000000004`);
    expect(await device.remotes.repair(URL)).toEqual({ versions: 3, damage: [] });
    expect(same((await Device.clone(device.bucket)).tree.versions('f'), device.tree.versions('f'))).toBe(true);
  });

  async function flipInSnapshot(bucket: Bucket, pick: (snapshot: Snapshot) => Block | undefined) {
    const [name] = bucket.names('log');
    const entry = decodeEntry(await unwrap(bucket.open().keys, name!, bucket.objects.get(name!)!), name!);
    const { pack, offset } = pick(entry.snapshot!)!;
    bucket.flipByte(`packs/${pack}`, offset + 20);
  }

  it("in one block of a snapshot leaves the others to be salvaged, and a repair keeps a lost device's history", async () => {
    const lost = await pushedThrice();
    const other = await Device.join(lost.bucket);
    await other.collect();
    await flipInSnapshot(lost.bucket, ({ shared }) => shared.at(-1));
    await expect(Device.clone(lost.bucket)).rejects.toThrow(/--salvage/);
    const salvaged = await Device.clone(lost.bucket, lost.status.device, true);
    expect(salvaged.report).toMatchObject({ lost: [], damage: [expect.stringMatching(/fails authentication/)] });
    expect(same(salvaged.tree.versions('f'), lost.tree.versions('f'))).toBe(true);
    expect((await other.remotes.repair(URL)).damage).toEqual([]);
    const clone = await Device.clone(lost.bucket, lost.status.device);
    expect(same(clone.tree.versions('f'), lost.tree.versions('f'))).toBe(true);
  });

  it("in a snapshot's index is repaired by a device that had read only the entries before it", async () => {
    const lost = await pushedThrice();
    const other = await Device.join(lost.bucket);
    await other.push();
    await lost.collect();
    await flipInSnapshot(lost.bucket, ({ shared }) => shared[0]);
    expect(await other.remotes.repair(URL)).toEqual({ versions: 3, damage: [] });
    const clone = await Device.clone(lost.bucket, lost.status.device);
    expect(same(clone.tree.versions('f'), lost.tree.versions('f'))).toBe(true);
  });

  it('is noticed by a device whose last entry has been taken away', async () => {
    const device = await pushedThrice();
    device.bucket.objects.delete('log/000000000003');
    await expect(device.push()).rejects.toThrow(/lost entries that it had/);
  });

  it('is found by a check, and repaired from the store', async () => {
    const device = await pushedThrice();
    const [changed, missing] = device.bucket.names('packs');
    device.bucket.flipByte(changed!);
    device.bucket.objects.delete(missing!);
    expect((await device.remotes.check(URL)).damage).toMatchObject([{ path: 'f' }, { path: 'f' }]);
    expect(await device.remotes.repair(URL)).toEqual({ versions: 3, damage: [] });
    expect(same((await Device.clone(device.bucket)).tree.versions('f'), device.tree.versions('f'))).toBe(true);
  });
});
