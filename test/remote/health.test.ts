import { describe, expect, it } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { readConfig, readConfigAt, unlock } from '../../src/remote/format/config.js';
import { unwrap } from '../../src/remote/format/envelope.js';
import { BLANK_ENTRY, decodeEntry } from '../../src/remote/format/records.js';
import { Catalog } from '../../src/remote/catalog.js';
import { sendLastSaves } from '../../src/remote/last-saves.js';
import { RemoteFull } from '../../src/remote/objects/remote-full.js';
import { openConflicts } from '../../src/remote/state/conflicts.js';
import { Bucket, converge, Device, type Interceptor, texts, URL } from '../support/remotes.js';
import { noise } from '../support/stores.js';

const passing: Interceptor = async (_, proceed) => proceed();
const problems = async ({ remotes }: Device) => (await remotes.check(URL)).damage.map(({ problem }) => problem);
const cloned = async (bucket: Bucket) => texts((await Device.clone(bucket)).tree);
const purge = ({ tree, remotes }: Device, path: string) =>
  tree.volume.purge(path, { onErase: () => remotes.notePurge() });

async function pushed(files: Record<string, string | Buffer> = { f: 'one' }) {
  const device = await Device.join(await Bucket.create());
  for (const [path, bytes] of Object.entries(files)) device.tree.write(path, bytes);
  await device.push();
  return device;
}

function replaceObjects({ objects }: Bucket, others: Iterable<[string, Buffer]>) {
  objects.clear();
  for (const [name, bytes] of others) objects.set(name, bytes);
}

/** Returns a function that takes the remote back to now. */
function remember(bucket: Bucket) {
  const older = [...bucket.objects];
  return () => replaceObjects(bucket, older);
}

async function opensWith(bucket: Bucket, passphrase: string) {
  const config = await readConfig(bucket.connect());
  return unlock(config!, passphrase).then(
    (key) => key.equals(bucket.key),
    () => false,
  );
}

/** Lets this many writes through, and fails every call after them. */
function cutAfter(writes: number): Interceptor {
  return async ({ method }, proceed) => {
    if (method === 'create' || method === 'remove') writes--;
    if (writes < 0) throw new YoreError('UNREACHABLE', 'cut');
    return proceed();
  };
}

describe('a place that is not our remote', () => {
  it.each([
    ['empty', async () => new Bucket(), 'UNREACHABLE', /no remote at/],
    ['another remote', async () => (await pushed()).bucket, 'REMOTE_REFUSED', /another key/],
  ])('is not called damaged, and is not written to, if it is %s', async (_, make, code, message) => {
    const device = await pushed();
    const [putBack, there] = [remember(device.bucket), [...(await make()).objects]];
    replaceObjects(device.bucket, there);
    device.tree.write('f', 'two');
    for (const command of ['push', 'check', 'repair', 'collect', 'upgrade'] as const)
      await expect(device.remotes[command](URL), command).rejects.toMatchObject({
        code,
        message: expect.stringMatching(message),
      });
    await expect(device.remotes.changePassphrase(URL, 'new', 2)).rejects.toMatchObject({ code });
    expect([...device.bucket.objects]).toEqual(there);
    putBack();
    await device.push();
    expect(await cloned(device.bucket)).toEqual({ f: 'two' });
  });
});

describe('second copies', () => {
  it('stand in for a damaged or missing config or snapshot entry, and are checked and repaired', async () => {
    const device = await pushed();
    await device.collect();
    const { bucket } = device;
    const sound = new Map(bucket.objects);
    for (const name of ['config', 'copies/config', 'log/000000000002', 'copies/000000000002']) {
      for (const harmed of [undefined, Buffer.from(sound.get(name)!).fill(0, 0, 5)]) {
        if (harmed) bucket.objects.set(name, harmed);
        else bucket.objects.delete(name);
        expect(await opensWith(bucket, 'passphrase')).toBe(true);
        expect((await Catalog.read(bucket.open())).images.size).toBe(1);
        expect(await problems(device)).toEqual([expect.stringContaining(`${name} is ${harmed ? 'dam' : 'miss'}`)]);
        expect((await device.remotes.repair(URL)).damage).toEqual([]);
        expect(bucket.objects).toEqual(sound);
      }
    }
    await device.collect();
    expect(bucket.names('copies')).toEqual(['copies/000000000003', 'copies/config']);
  });

  it('let a push make a lost config again; with both lost it fails, until the passphrase is set anew', async () => {
    const device = await pushed();
    const { objects } = device.bucket;
    objects.delete('config');
    await device.push();
    expect(objects.get('config')).toEqual(objects.get('copies/config'));
    for (const name of ['config', 'copies/config']) objects.delete(name);
    await expect(device.push()).rejects.toMatchObject({
      code: 'DAMAGED',
      message: expect.stringMatching(/remote passphrase/),
    });
    await device.remotes.changePassphrase(URL, 'new', 2);
    expect([await opensWith(device.bucket, 'new'), await problems(device)]).toEqual([true, []]);
  });

  it('are not missed after a collection that was cut short, and the next push makes them', async () => {
    const device = await pushed();
    device.intercept = cutAfter(2);
    await expect(device.collect()).rejects.toThrow('cut');
    device.intercept = passing;
    expect([device.bucket.names('copies'), await problems(device)]).toEqual([['copies/config'], []]);
    await device.push();
    expect(device.bucket.names('copies')).toEqual(['copies/000000000002', 'copies/config']);
  });
});

describe('a remote that has gone back in time', () => {
  async function rolledBack() {
    const a = await pushed({ edited: 'one', deleted: 'one', renamed: 'one', later: 'one' });
    const b = await Device.join(a.bucket);
    await converge(a, b);
    const rollBack = remember(a.bucket);
    for (const name of ['edited', 'later']) a.tree.write(name, 'two');
    a.tree.remove('deleted');
    a.tree.move('renamed', 'moved');
    await converge(a, b);
    rollBack();
    return { a, b };
  }
  const LATEST = { edited: 'two', later: 'two', moved: 'one' };

  it.each([
    ['a repair', ({ remotes }: Device) => remotes.repair(URL)],
    [
      'removing and adding it',
      async (device: Device) => {
        await device.remotes.remove(URL);
        await device.remotes.add({ url: URL }, device.bucket.key);
        await device.pull();
        await device.push();
      },
    ],
  ])('gets back what it lost by %s, which revives nothing and makes no conflict', async (_, repair) => {
    const { a, b } = await rolledBack();
    b.tree.remove('later');
    expect(await problems(a)).toEqual([expect.stringMatching(/lost entries/)]);
    await expect(a.push()).rejects.toThrow(/--repair/);
    await repair(a);
    expect([await problems(a), await cloned(a.bucket)]).toEqual([[], LATEST]);
    await repair(b);
    await converge(a, b);
    for (const { tree } of [a, b]) expect(texts(tree)).toEqual({ edited: 'two', moved: 'one' });
  });

  it.each([false, true])('is noticed after another device has pushed on (and collected: %s)', async (collects) => {
    const { a } = await rolledBack();
    const c = await Device.join(a.bucket);
    for (let n = 0; n < 5; n++) await (c.tree.write('new', `${n}`), c.push());
    if (collects) await c.collect();
    expect(await problems(a)).toEqual([expect.stringMatching(/lost entries/)]);
    expect((await a.remotes.repair(URL)).damage).toEqual([]);
    await converge(a, c);
    for (const { tree } of [a, c]) expect(texts(tree)).toEqual({ ...LATEST, new: '4' });
  });
});

it('fails each push that rests on a lost pack, and says so in the status, until a repair', async () => {
  const device = await pushed({ f: noise(5000) });
  device.bucket.objects.delete(device.bucket.names('packs')[0]!);
  device.tree.write('f', Buffer.concat([noise(5000), Buffer.from('a delta')]));
  for (let n = 0; n < 2; n++) await expect(device.push()).rejects.toThrow(/packs.* is missing/);
  await device.pull();
  expect(device.status.error).toMatch(/is missing/);
  expect((await device.remotes.repair(URL)).damage).toEqual([]);
  expect([device.status.error, await cloned(device.bucket)]).toEqual([null, texts(device.tree)]);
});

describe('a full remote', () => {
  function limit(device: Device, bytes: number) {
    device.intercept = async ({ method, name }, proceed) => {
      const result = proceed();
      if (method !== 'create' || !result || device.bucket.bytes <= bytes) return result;
      device.bucket.objects.delete(name);
      throw new RemoteFull('full');
    };
  }

  it('is reached by a purge, although the push does not fit before or after it', async () => {
    const device = await pushed({ secret: noise(50_000) });
    device.tree.write('changed', noise(50_000, 1));
    device.tree.write('kept', 'kept');
    await device.push();
    limit(device, 110_000);
    device.tree.write('changed', noise(200_000, 2));
    device.tree.remove('secret');
    await expect(device.push()).rejects.toThrow('full');
    for (const path of ['secret', 'changed']) await purge(device, path);
    expect(await device.collect()).toMatchObject({ isStillFull: true });
    // A file that still exists keeps its only backup, and so the purge stays pending.
    expect(device.bucket.bytes).toBeLessThan(55_000);
    expect(device.status).toMatchObject({ unpurged: true, error: 'full' });
    const kept = await cloned(device.bucket);
    expect([await problems(device), Object.keys(kept).sort()]).toEqual([[], ['changed', 'kept']]);
    limit(device, Infinity);
    await device.push();
    expect([await cloned(device.bucket), device.status.unpurged]).toEqual([texts(device.tree), false]);
    expect(device.bucket.bytes).toBeLessThan(210_000);
  });

  it('keeps the last backup of other files through a purge', async () => {
    const device = await pushed({ secret: noise(50_000), notes: 'pushed' });
    limit(device, 60_000);
    device.tree.write('notes', noise(200_000, 2));
    device.tree.volume.configure({ 'keep-last': '1' });
    await device.tree.volume.prune();
    device.tree.remove('secret');
    await purge(device, 'secret');
    await expect(device.push()).rejects.toThrow('full');
    expect(device.bucket.bytes).toBeLessThan(5000);
    expect(await cloned(device.bucket)).toEqual({ notes: 'pushed' });
  });

  it("is freed by a prune, but keeps a file's last version there until the next has arrived", async () => {
    const device = await pushed({ f: noise(50_000) });
    device.tree.write('f', noise(20_000, 1));
    await device.push();
    const before = texts(device.tree);
    limit(device, 75_000);
    device.tree.write('f', noise(100_000, 2));
    device.tree.volume.configure({ 'keep-last': '1' });
    await device.tree.volume.prune();
    await expect(device.push()).rejects.toThrow('full');
    expect(device.bucket.bytes).toBeLessThan(25_000);
    expect(await cloned(device.bucket)).toEqual(before);
  });

  it('has its sparse packs rewritten a few at a time', async () => {
    const device = await pushed({});
    for (let n = 0; n < 4; n++) {
      for (const seed of [0, 1]) device.tree.write(`f${n}`, noise(400_000, `${n} ${seed}`));
      await device.push();
    }
    device.tree.volume.configure({ 'keep-last': '1' });
    await device.tree.volume.prune();
    limit(device, device.bucket.bytes + 1_000_000);
    await device.collect();
    expect(device.bucket.bytes).toBeLessThan(1_650_000);
    expect(await problems(device)).toEqual([]);
  });
});

it('changes the passphrase so that exactly one opens the remote, wherever that is cut short', async () => {
  const device = await pushed();
  const { bucket } = device;
  const putBack = remember(bucket);
  for (const lost of ['', 'config', 'copies/config']) {
    for (let [writes, isDone] = [0, false]; !isDone; writes++) {
      putBack();
      bucket.objects.delete(lost);
      device.intercept = cutAfter(writes);
      isDone = await device.remotes.changePassphrase(URL, 'new', 2).then(
        () => true,
        () => false,
      );
      expect(await opensWith(bucket, 'passphrase')).toBe(!(await opensWith(bucket, 'new')));
    }
    expect(await opensWith(bucket, 'new')).toBe(true);
    expect(bucket.objects.get('copies/config')).toEqual(bucket.objects.get('config'));
  }
});

describe('the format of a remote', () => {
  async function formats(bucket: Bucket) {
    const name = bucket.names('log').at(-1)!;
    const { format } = decodeEntry(await unwrap(bucket.open().keys, name, bucket.objects.get(name)!), name);
    const configs = await Promise.all(['config', 'copies/config'].map((at) => readConfigAt(bucket.connect(), at)));
    return [format, ...configs.map((config) => (config as { format: number }).format)];
  }

  it("rises only when asked, and then is that of every device's later entries", async () => {
    const a = await pushed();
    const b = await Device.join(a.bucket);
    await b.collect();
    expect(await a.remotes.upgrade(URL, { dryRun: true })).toEqual({ from: 1, to: 2, outdated: [] });
    expect(await formats(a.bucket)).toEqual([1, 1, 1]);
    a.intercept = cutAfter(1);
    await expect(a.remotes.upgrade(URL)).rejects.toThrow('cut');
    expect(await formats(a.bucket)).toEqual([2, 1, 1]);
    await b.remotes.upgrade(URL);
    a.intercept = passing;
    a.tree.write('f', 'two');
    for (const step of [() => a.push(), () => b.collect()])
      expect(await step().then(() => formats(a.bucket))).toEqual([2, 2, 2]);
    expect([await opensWith(a.bucket, 'passphrase'), await problems(a)]).toEqual([true, []]);
  });

  it('is refused if it is newer than ours, also by a device that has the key', async () => {
    const device = await pushed();
    const remote = device.bucket.open();
    await remote.log.append(await Catalog.read(remote), { ...BLANK_ENTRY, format: 3 });
    for (const command of ['push', 'pull', 'check', 'repair'] as const)
      await expect(device.remotes[command](URL)).rejects.toMatchObject({ code: 'NEWER_FORMAT' });
  });
});

it('lists a conflict on each device until its copy is renamed or deleted', async () => {
  const a = await pushed();
  const b = await Device.join(a.bucket);
  b.tree.write('f', 'other');
  await converge(b, a);
  const copy = a.tree.list().find((name) => name !== 'f')!;
  const devices = [a, b, await Device.clone(a.bucket)];
  const listed = () => devices.map(({ tree }) => openConflicts(tree.volume));
  expect(listed()).toEqual([[copy], [copy], [copy]]);
  a.tree.move(copy, 'dealt with');
  expect(listed()).toEqual([[], [copy], [copy]]);
  await converge(...devices);
  expect(listed()).toEqual([[], [], []]);
});

it('says why the last saves were not sent, and does not wait for a remote that hangs', async () => {
  const device = await pushed();
  const send = (limitMs?: number) => sendLastSaves(device.tree.volume, device.remotes, limitMs);
  device.intercept = cutAfter(-1);
  expect(await send()).toEqual([]);
  device.tree.write('f', 'last');
  expect(await send()).toEqual([`The last saves could not be sent to ${URL}. cut`]);
  let answer!: () => void;
  const answered = new Promise<void>((resolve) => (answer = resolve));
  device.intercept = (_, proceed) => answered.then(proceed);
  expect(await send(1)).toEqual([expect.stringMatching(/took more than/)]);
  answer();
  expect([await send(), await cloned(device.bucket)]).toEqual([[], { f: 'last' }]);
});
