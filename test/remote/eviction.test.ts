import { constants } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { comparePage } from '../../src/daemon/comparison.js';
import { repairFromAllSources } from '../../src/daemon/repair.js';
import { retryWhenAvailable, YoreError } from '../../src/errors.js';
import { applyDelta } from '../../src/index.js';
import { readFromRemotes } from '../../src/remote/lazy/attach.js';
import { fetchBack } from '../../src/remote/lazy/fetch-back.js';
import { Remotes } from '../../src/remote/remotes.js';
import { evictTo, fetched, hasVersions, MB, saveNoise, upkeep } from '../support/eviction.js';
import { Bucket, Device, type Interceptor, URL } from '../support/remotes.js';
import { ME, noise } from '../support/stores.js';
import { RemoteState } from '../../src/remote/state/remote-state.js';

const offline: Interceptor = () => Promise.reject(new YoreError('UNREACHABLE', 'no route'));

/** A device whose six versions of `f` are pushed, and evicted but for the current one. */
async function evicted() {
  const bucket = await Bucket.create();
  const a = await Device.join(bucket);
  const saves = saveNoise(a.tree, 'f', 6);
  await a.push();
  await evictTo(a, '1M');
  return { bucket, a, saves, volume: a.tree.volume };
}

/** The same, with a second remote that has all the versions too, under ids of its own. */
async function onTwoRemotes() {
  const [first, second] = [await evicted(), await Bucket.create()];
  const connect = async ({ url }: { url: string }) => (url === URL ? first.bucket : second).connect();
  const tree = await first.a.tree.reopen();
  readFromRemotes(tree.volume, { connect });
  const remotes = new Remotes(tree.volume, connect);
  await remotes.add({ url: '/second' }, second.key);
  await remotes.push('/second');
  return { bucket: first.bucket, saves: first.saves, tree, remotes };
}

describe('local-size', () => {
  test('frees the space of old versions, which stay readable without growing the store', async () => {
    const { a, saves, volume } = await evicted();
    expect(volume.stats().storedBytes).toBeLessThan(MB);
    expect(await hasVersions(a.tree, 'f', saves)).toBe(true);
    expect(volume.stats().evictedBytes).toBe(2.5 * MB);
    expect(await volume.check()).toMatchObject({ versions: 6, evicted: 5, damage: [], missing: [] });
  });

  test('evicts the oldest first, and no more than it must', async () => {
    const a = await Device.join(await Bucket.create());
    saveNoise(a.tree, 'f', 8);
    await a.push();
    await evictTo(a, '3M');
    const { contents, history } = a.tree.volume;
    const isEvicted = (version: number) => contents.isEvicted(history.version('f', { version }).content);
    expect([1, 2, 6, 7, 8].map(isEvicted)).toEqual([true, true, false, false, false]);
  });

  test('leaves what a push has uploaded, if it did not finish', async () => {
    const a = await Device.join(await Bucket.create());
    a.tree.write('first', 'pushed');
    await a.push();
    saveNoise(a.tree, 'f', 4);
    a.intercept = async (call, proceed) =>
      call.method === 'create' && call.name.startsWith('log/') ? offline(call, proceed) : proceed();
    await expect(a.push()).rejects.toThrow('no route');
    a.intercept = async (_, proceed) => proceed();
    await evictTo(a, '1M');
    expect(a.tree.volume.stats().evictedBytes).toBe(0);
  });

  test('leaves what the remote cannot give back', async () => {
    const bucket = await Bucket.create();
    const a = await Device.join(bucket);
    const saves = saveNoise(a.tree, 'f', 6);
    await a.push();
    bucket.flipByte(bucket.names('packs')[0]!, 100);
    await evictTo(a, '1M');
    expect(a.tree.volume.stats().evictedBytes).toBeGreaterThan(0);
    expect(await hasVersions(a.tree, 'f', saves)).toBe(true);
  });

  test('evicts a version that the current file copies from, under a reader that has it open', async () => {
    const a = await Device.join(await Bucket.create());
    const first = noise(5 * MB);
    a.tree.write('f', first);
    a.tree.write('f', noise(4.5 * MB, 1), 0);
    const second = a.tree.read('f');
    await a.push();
    const handle = a.tree.open('.versions/f/1', constants.O_RDONLY);
    await evictTo(a, '1M');
    expect(a.tree.volume.stats().storedBytes).toBeLessThan(6 * MB);
    const out = Buffer.alloc(5 * MB);
    await retryWhenAvailable(() => a.tree.fs.read(handle, 0, out));
    expect(out.equals(first) && a.tree.read('f').equals(second)).toBe(true);
    expect((await a.tree.volume.check()).damage).toEqual([]);
  });

  test('leaves a version that an unsaved copy refers to', async () => {
    const a = await Device.join(await Bucket.create());
    const saves = saveNoise(a.tree, 'f', 4);
    await a.push();
    const [from, to] = [a.tree.open('.versions/f/1', constants.O_RDONLY), a.tree.open('copy')];
    a.tree.fs.copyRange(from, 0, to, 10, MB / 2, ME);
    await evictTo(a, '1M');
    a.tree.close(to);
    expect(a.tree.read('copy').subarray(10).equals(saves[0]!)).toBe(true);
  });

  test('keeps the holes of a sparse version', async () => {
    const a = await Device.join(await Bucket.create());
    a.tree.write('f', noise(2 * MB), 1024 * MB);
    a.tree.write('f', 'small');
    await a.push();
    await evictTo(a, '1M');
    expect(a.tree.volume.stats().evictedBytes).toBe(1026 * MB);
    await a.tree.volume.history.restore('f', { version: 1 });
    const out = Buffer.alloc(2 * MB);
    a.tree.fs.read(a.tree.open('f', constants.O_RDONLY), 1024 * MB, out);
    expect(out.equals(noise(2 * MB))).toBe(true);
    expect(a.tree.fs.getattr(a.tree.ino('f')).blocks * 512).toBeLessThan(3 * MB);
  });
});

describe('an evicted version', () => {
  test('fails to read while offline, which is no damage, and a repair keeps it', async () => {
    const { bucket, a, saves, volume } = await evicted();
    a.intercept = offline;
    await expect(fetched(a.tree, '.versions/f/1')).rejects.toMatchObject({
      code: 'UNREACHABLE',
      message: expect.stringMatching(/only on a remote.*\/remote: no route/),
    });
    expect(await volume.check()).toMatchObject({ damage: [], missing: [] });
    await volume.close();
    expect((await repairFromAllSources(a.tree.folder, { offline: true })).lost.versions).toBe(0);
    const again = new Device(await a.tree.reopen(), bucket);
    expect(await hasVersions(again.tree, 'f', saves)).toBe(true);

    // A repair that changes anything makes it a new device, which claims its contents by itself.
    new RemoteState(again.tree.volume, URL).startOver();
    await upkeep(again);
    const [old] = (await again.remotes.devices(URL)).filter(({ id }) => id !== again.status.device);
    await again.remotes.collect(URL, old!.id, true);
    expect(await hasVersions(new Device(await again.tree.reopen(), bucket).tree, 'f', saves)).toBe(true);
  });

  test('fails to read from a remote that never answers', { timeout: 60_000 }, async () => {
    const { a } = await evicted();
    a.intercept = () => new Promise<never>(() => undefined);
    await expect(fetched(a.tree, '.versions/f/1')).rejects.toMatchObject({
      code: 'UNREACHABLE',
      message: expect.stringContaining('has not answered for 6 seconds'),
    });
  });

  test('outlives a collection by a device that has dropped it', async () => {
    const { bucket, a, saves } = await evicted();
    const b = await Device.clone(bucket);
    await b.tree.volume.purge('f');
    b.remotes.notePurge();
    await b.push();
    expect(await hasVersions(a.tree, 'f', saves)).toBe(true);
  });

  test('is found after a collection has moved it', async () => {
    const bucket = await Bucket.create();
    const a = await Device.join(bucket);
    const saves = saveNoise(a.tree, 'f', 4);
    saveNoise(a.tree, 'junk', 4);
    await a.push();
    const [pack] = bucket.names('packs');
    a.tree.remove('junk');
    await a.tree.volume.purge('junk');
    await a.push();
    await evictTo(a, '1M');
    await (await Device.join(bucket)).collect();
    expect(bucket.names('packs')).not.toContain(pack);
    expect(await hasVersions(a.tree, 'f', saves)).toBe(true);
  });

  test('keeps its device from being retired without force, and is then reported as missing', async () => {
    const { bucket, a, volume } = await evicted();
    const b = await Device.join(bucket);
    await expect(b.collect(a.status.device)).rejects.toThrow(/only on this remote[^]*--force/);
    await b.remotes.collect(URL, a.status.device, true);
    expect((await a.push()).damaged).toBe(5);
    expect((await volume.check()).missing).toHaveLength(5);
    await expect(fetched(a.tree, '.versions/f/1')).rejects.toMatchObject({ code: 'DAMAGED' });
  });

  test('keeps its remote from being removed, until it is fetched', async () => {
    const { a, saves, volume } = await evicted();
    await expect(a.remotes.remove(URL)).rejects.toThrow(/only copy of 5 versions[^]*yore fetch/);
    await expect(a.remotes.add({ url: URL }, noise(32))).rejects.toThrow('only copy');
    await expect(fetchBack(volume, { path: '' })).rejects.toThrow('local-size off');
    volume.configure({ 'local-size': 'off' });
    expect(await fetchBack(volume, { path: '' })).toEqual({ fetched: 5, bytes: 2.5 * MB, missing: [] });
    await a.remotes.remove(URL);
    expect(a.tree.versions('f').every((bytes, i) => bytes.equals(saves[i]!))).toBe(true);
    expect(await volume.check()).toEqual({ files: 1, versions: 6, damage: [] });
  });

  test('is missing after a forced removal, and back once the remote is added again', async () => {
    const { bucket, a, saves, volume } = await evicted();
    await a.remotes.remove(URL, true);
    expect((await volume.check()).missing).toHaveLength(5);
    await a.remotes.add({ url: URL }, bucket.key);
    expect(await hasVersions(a.tree, 'f', saves)).toBe(true);
    expect((await a.push()).damaged).toBe(0);
    expect((await volume.check()).missing).toEqual([]);
  });

  test('goes to a second remote, which then stands in for the first', async () => {
    const [first, second] = [await Bucket.create(), await Bucket.create()];
    const a = await Device.join(first);
    const saves = [...saveNoise(a.tree, 'f', 2, 5 * MB), ...saveNoise(a.tree, 'f', 3)];
    await a.push();
    await evictTo(a, '1M');
    let isFirstOffline = false;
    const connect = async ({ url }: { url: string }) =>
      url === URL ? first.connect(isFirstOffline ? offline : undefined) : second.connect();
    const open = async (tree = a.tree) => {
      const reopened = await tree.reopen();
      readFromRemotes(reopened.volume, { connect });
      return { tree: reopened, remotes: new Remotes(reopened.volume, connect) };
    };
    let { tree, remotes } = await open();
    await remotes.add({ url: '/second' }, second.key);
    await expect(remotes.remove(URL)).rejects.toThrow('only copy');
    expect((await remotes.push('/second')).damaged).toBe(0);
    isFirstOffline = true;
    ({ tree, remotes } = await open(tree));
    expect(await hasVersions(tree, 'f', saves)).toBe(true);
    await remotes.remove(URL);
    ({ tree, remotes } = await open(tree));
    expect(await hasVersions(tree, 'f', saves)).toBe(true);
    await expect(remotes.remove('/second')).rejects.toThrow('only copy');
  });

  test('is not left to a second remote that has lost its push', async () => {
    const { bucket, a } = await evicted();
    let second = await Bucket.create();
    const remotes = new Remotes(a.tree.volume, async ({ url }) => (url === URL ? bucket : second).connect());
    await remotes.add({ url: '/second' }, second.key);
    await remotes.push('/second');
    second = await Bucket.create();
    await expect(remotes.remove(URL)).rejects.toThrow();
    expect(remotes.urls).toContain(URL);
  });

  test('keeps a second remote from being removed once the first has dropped it', async () => {
    const { bucket, tree, saves, remotes } = await onTwoRemotes();
    await (
      await Device.join(bucket)
    ).remotes.collect(URL, remotes.status().find(({ url }) => url === URL)!.device, true);
    await expect(remotes.remove('/second')).rejects.toThrow('only copy of 5 versions');
    expect(await hasVersions(tree, 'f', saves)).toBe(true);
  });

  test('keeps one of two remotes that are removed at the same time', async () => {
    const { tree, saves, remotes } = await onTwoRemotes();
    const results = await Promise.allSettled([remotes.remove(URL), remotes.remove('/second')]);
    expect(results.map(({ status }) => status)).toEqual(['fulfilled', 'rejected']);
    expect(await hasVersions(tree, 'f', saves)).toBe(true);
  });

  test('is still guarded after its remote has moved to another URL', async () => {
    const { bucket, a } = await evicted();
    const remotes = new Remotes(a.tree.volume, async () => bucket.connect());
    await remotes.remove(URL, true);
    await remotes.add({ url: '/moved' }, bucket.key);
    await remotes.push('/moved');
    await expect(remotes.remove('/moved')).rejects.toThrow('only copy');
  });

  test('can be restored, compared and extracted', async () => {
    const a = await Device.join(await Bucket.create());
    const { volume } = a.tree;
    const saves = [0, 1, 2].map((i) => Buffer.concat([noise(1.5 * MB), noise(100, i)]));
    for (const save of [...saves, Buffer.from('small')]) a.tree.write('f', save);
    await a.push();
    await evictTo(a, '1M');
    expect(volume.stats().evictedBytes).toBeGreaterThan(4 * MB);
    const [from, to] = [{ version: 1 }, { version: 3 }];
    const { differences } = await retryWhenAvailable(() => comparePage(volume, { path: 'f', from, to }));
    expect(differences).toMatchObject([{ sameContent: false }]);
    const delta = await retryWhenAvailable(() => Buffer.concat([...volume.history.extract('f', from, to)]));
    expect(delta.length).toBeLessThan(1000);
    expect(Buffer.from(await applyDelta(saves[0]!, delta)).equals(saves[2]!)).toBe(true);
    await volume.history.restore('f', { version: 2 });
    a.intercept = offline;
    expect(a.tree.read('f').equals(saves[1]!)).toBe(true);
  });

  test('is dropped by a keep rule and by purge, but not for the space cap', async () => {
    const { bucket, a, volume } = await evicted();
    saveNoise(a.tree, 'large', 1, 2 * MB);
    volume.configure({ 'max-size': '1M' });
    expect((await volume.prune()).versions).toBe(0);
    volume.configure({ 'max-size': 'off', 'keep-last': '3' });
    await volume.prune();
    expect(volume.stats().evictedBytes).toBe(MB);
    await volume.purge('f');
    a.remotes.notePurge();
    await a.push();
    expect(volume.stats().evictedBytes).toBe(0);
    expect(bucket.bytes).toBeLessThan(2.6 * MB);
  });
});
