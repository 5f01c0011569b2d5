import { constants } from 'node:fs';
import { describe, expect, it, vi } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { Catalog } from '../../src/remote/catalog.js';
import { isDelta, isWhole } from '../../src/remote/format/blobs.js';
import { keyOf } from '../../src/remote/format/records.js';
import { RemoteState } from '../../src/remote/state/remote-state.js';
import { ReferenceStore } from '../../src/remote/state/reference-store.js';
import { lookUp, type Wanted } from '../../src/remote/lookup.js';
import { same } from '../support/archives.js';
import { arrayOf, Bucket, Device, listing, openTree, texts, URL } from '../support/remotes.js';
import { ME, noise, type Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const MIB = 1 << 20;
const edited = (bytes: Buffer, n: number) =>
  Buffer.concat([bytes.subarray(0, n * 10), Buffer.from(`edit ${n}`), bytes.subarray(n * 10)]);
const everything = (tree: Tree) => ({ ...listing(tree), ...listing(tree, '.versions') });

function makeHistory(tree: Tree, round: number) {
  tree.mkdir(`d${round}`, 0o750);
  tree.mkdir(`d${round}/inner`);
  for (let n = 0; n < 4; n++) {
    tree.write(`d${round}/inner/caf\xe9.txt`, edited(noise(3000), n + round));
    tree.write('note.tmp', `note ${round} ${n}`);
    tree.move('note.tmp', 'note');
  }
  tree.write(`d${round}/empty`, '');
  tree.write(`d${round}/doomed`, 'gone');
  tree.remove(`d${round}/doomed`);
  tree.chmod('note', 0o600 + round);
  tree.fs.setxattr(tree.ino('note'), 'user.round', Buffer.from(`${round}`), 0);
  tree.fs.symlink(...tree.at(`link${round}`), 'note', ME);
  tree.fs.mknod(...tree.at(`pipe${round}`), constants.S_IFIFO | 0o644, 0, ME);
  tree.move(`d${round}`, `moved${round}`);
  if (round > 0) [tree.remove('moved0'), tree.move('moved1', 'moved0')].at(0);
}

describe('a clone', () => {
  it('has the same names, attributes, tags and versions, from before the remote was added and after', async () => {
    const [bucket, tree] = [await Bucket.create(), await openTree()];
    makeHistory(tree, 0);
    await tree.volume.history.tag('first');
    const device = await Device.join(bucket, tree);
    await device.push();
    makeHistory(tree, 1);
    await tree.volume.history.tag('second');
    await device.push();

    for (const step of ['from the log', 'from a snapshot']) {
      const clone = await Device.clone(bucket, device.status.device);
      expect(everything(clone.tree), step).toEqual(everything(tree));
      expect(clone.tree.volume.history.versions('note')).toEqual(tree.volume.history.versions('note'));
      expect(clone.tree.fs.getattr(clone.tree.ino('note')).mtime).toEqual(tree.fs.getattr(tree.ino('note')).mtime);
      expect((await clone.tree.volume.check()).damage).toEqual([]);
      expect(await clone.push()).toMatchObject({ paths: 0 });
      await device.collect();
    }
  });

  it('gives no number out again whose version was dropped', async () => {
    const device = await Device.join(await Bucket.create());
    for (const text of ['one', 'two']) device.tree.write('f', text);
    device.tree.remove('f');
    device.tree.volume.configure({ 'keep-within': '0.001s' });
    await vi.waitUntil(async () => (await device.tree.volume.prune(), device.tree.volume.stats().versions === 0));
    await device.collect();
    const { tree } = await Device.clone(device.bucket);
    tree.write('f', 'three');
    expect(tree.volume.history.versions('f').map(({ number }) => number)).toEqual([3]);
  });

  it('of a first push that was cut short must be asked for what had arrived, and the push goes on from there', async () => {
    const device = await Device.join(await Bucket.create());
    for (let n = 0; n < 1000; n++) device.tree.write(`f${n}`, noise(300, n));
    let entries = 0;
    device.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name.startsWith('log') && ++entries === 2) throw new YoreError('UNREACHABLE', 'cut');
      return proceed();
    };
    await expect(device.push()).rejects.toThrow('cut');
    expect(device.status).toMatchObject({ error: 'cut', pushedAt: null });
    await expect(Device.clone(device.bucket)).rejects.toThrow(/never finished a push.*--salvage/s);
    const partial = await Device.clone(device.bucket, undefined, true);
    expect(partial.report.isComplete).toBe(false);
    expect(partial.tree.list().length).toBeGreaterThanOrEqual(500);
    expect((await device.push()).sentBytes).toBeLessThan(300 * 1000);
    expect(device.status).toMatchObject({ error: null, unpushed: 0 });
    expect(texts((await Device.clone(device.bucket)).tree)).toEqual(texts(device.tree));
  });

  it('leaves out what is damaged on the remote, says so, and has the rest', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('bad', noise(1000));
    await device.push();
    device.bucket.flipByte(device.bucket.names('packs')[0]!);
    device.tree.write('good', 'sound');
    await device.push();
    const clone = await Device.clone(device.bucket);
    expect(texts(clone.tree)).toEqual({ good: 'sound' });
    expect(clone.report.lost).toEqual([
      { name: 'bad', number: 1, problem: expect.stringMatching(/tampered.*fails authentication/) },
    ]);
    expect(clone.report.outdated).toEqual(['bad']);
    await clone.push();
    await device.pull();
    expect(device.tree.list()).toEqual(['bad', 'good']);
  });
});

describe('a push', () => {
  it('with nothing new makes at most three requests, and sends nothing', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('f', 'text');
    await device.push();
    expect(await device.push()).toMatchObject({ requests: 3, sentBytes: 0 });
  });

  it('sends jumping deltas: each is on a whole version, also when saves are by rename', async () => {
    const device = await Device.join(await Bucket.create());
    let bytes = noise(50_000);
    for (let n = 0; n < 30; n++) {
      device.tree.write(`tmp${n}`, (bytes = edited(bytes, n)));
      device.tree.move(`tmp${n}`, 'f');
      if (n % 4 === 0) await device.push();
    }
    await device.push();
    const { blobs } = await Catalog.read(device.bucket.open());
    const deltas = (await arrayOf(blobs.values())).filter(isDelta);
    expect(deltas.map(({ reference }) => isWhole(blobs.get(keyOf(reference))!))).toEqual(Array(29).fill(true));
    expect(device.bucket.bytes).toBeLessThan(70_000);
  });

  it('sends and reads only the chunks that changed in a large file, and keeps its holes', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    tree.write('big', noise(20 * MIB));
    tree.write('big', 'end', 2 ** 40);
    await device.push();
    tree.write('big', 'changed', 7 * MIB);
    const read = vi.spyOn(tree.volume.contents, 'bytes');
    expect((await device.push()).sentBytes).toBeLessThan(MIB / 2);
    expect(read.mock.results.reduce((sum, { value }) => sum + value.length, 0)).toBeLessThan(4 * MIB);
    tree.write('other', Buffer.concat([Buffer.from('inserted'), noise(20 * MIB)]));
    expect((await device.push()).sentBytes).toBeLessThan(MIB / 2);

    const clone = (await Device.clone(device.bucket)).tree;
    expect(same([clone.read('other')], [tree.read('other')])).toBe(true);
    const [handle, part] = [clone.open('big'), Buffer.alloc(20 * MIB)];
    clone.fs.read(handle, 0, part);
    expect(same([part], [noise(20 * MIB).fill('changed', 7 * MIB, 7 * MIB + 7)])).toBe(true);
    expect(part.toString('latin1', 0, clone.fs.read(handle, 2 ** 40, part))).toBe('end');
    expect(clone.fs.getattr(clone.ino('big')).blocks).toBeLessThan((24 * MIB) / 512);
  });

  it('of a large file resumes after its last full pack', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('big', noise(24 * MIB));
    let packs = 0;
    device.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name.startsWith('packs') && ++packs === 2) throw new YoreError('UNREACHABLE', 'cut');
      return proceed();
    };
    await expect(device.push()).rejects.toThrow('cut');
    expect((await device.push()).sentBytes).toBeLessThan(9 * MIB);
    expect(same([(await Device.clone(device.bucket)).tree.read('big')], [noise(24 * MIB)])).toBe(true);
  });

  it('tries again what it could not read, also if it was cut short later on', async () => {
    const device = await Device.join(await Bucket.create());
    for (let n = 0; n < 1000; n++) device.tree.write(`f${n}`, `text ${n}`);
    const reading = vi.spyOn(device.tree.volume.contents, 'ready');
    reading.mockRejectedValueOnce(new YoreError('REPLAY_FAILED'));
    device.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name === 'log/000000000002') throw new YoreError('UNREACHABLE', 'cut');
      return proceed();
    };
    await expect(device.push()).rejects.toThrow('cut');
    device.intercept = async (_, proceed) => proceed();
    reading.mockRejectedValueOnce(new YoreError('REPLAY_FAILED'));
    expect(await device.push()).toMatchObject({ damaged: 1 });
    expect(device.status.unpushed).toBe(1);
    expect(await device.push()).toMatchObject({ damaged: 0, paths: 1 });
    expect(await arrayOf((await Catalog.read(device.bucket.open())).paths.values())).toHaveLength(1000);
  });

  it('takes a closed save of a file that another writer holds open', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.open('log');
    device.tree.write('log', 'saved');
    await device.push();
    expect(texts((await Device.clone(device.bucket)).tree)).toEqual({ log: 'saved' });
  });

  it('takes what is no longer ignored, after a move or a change of the rules', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    tree.write('.yoreignore', 'tmp/\n*.o\n');
    for (const folder of ['site', 'tmp', 'tmp/new', 'tmp/new/empty']) tree.mkdir(folder);
    for (const path of ['site/x', 'tmp/new/x', 'a.o']) tree.write(path, path);
    tree.fs.symlink(...tree.at('tmp/new/link'), 'x', ME);
    await device.push();
    tree.remove('site');
    tree.move('tmp/new', 'site');
    await device.push();
    expect(listing((await Device.clone(device.bucket)).tree, 'site')).toEqual(listing(tree, 'site'));
    tree.remove('.yoreignore');
    await device.push();
    expect(listing((await Device.clone(device.bucket)).tree)).toEqual(listing(tree));
  });

  it('shows neither names nor contents', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('secret-name', noise(100));
    await device.push();
    const all = Buffer.concat([...device.bucket.objects].flatMap(([name, bytes]) => [Buffer.from(name), bytes]));
    expect([all.includes('secret-name'), all.includes(noise(100).subarray(0, 12))]).toEqual([false, false]);
  });
});

describe('the reference file store', () => {
  it('keeps a reference that retention drops', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.volume.configure({ 'keep-last': '1' });
    device.tree.write('f', noise(100_000));
    await device.push();
    device.tree.write('f', edited(noise(100_000), 1));
    expect((await device.tree.volume.prune()).versions).toBe(1);
    expect((await device.tree.volume.check()).damage).toEqual([]);
    const { bucket } = device;
    const before = new Set(bucket.names('packs'));
    let sent = 0;
    device.intercept = async ({ method, name }, proceed) => {
      const result = proceed();
      if (method === 'create' && name.startsWith('packs') && !before.has(name))
        sent ||= bucket.objects.get(name)!.length;
      return result;
    };
    await device.push();
    expect(sent).toBeLessThan(200);
  });

  it('evicts the least recently used, then the worst compressed, and then sends whole with no download', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    const names = ['old', 'good', 'poor'];
    const file = (name: string) => noise(400_000, name);
    for (const name of names) tree.write(name, file(name));
    await device.push();
    tree.write('good', edited(file('good'), 1));
    tree.write('poor', Buffer.concat([file('poor').subarray(0, 300_000), noise(100_000)]));
    await device.push();
    const held = () =>
      names.filter((name) => {
        const { nameLookup } = internalsOf(tree.volume);
        return new ReferenceStore(new RemoteState(tree.volume, URL)).get(
          nameLookup.ofName(nameLookup.inside([])!, name)!.versions!.node,
        );
      });
    tree.volume.configure({ 'reference-store': '1M' });
    tree.write('x', 'x');
    await device.push();
    expect(held()).toEqual(['good', 'poor']);
    tree.write('new', file('new'));
    await device.push();
    expect(held()).toEqual(['good']);

    tree.write('old', edited(file('old'), 1));
    tree.volume.configure({ 'keep-last': '1' });
    await tree.volume.prune();
    const calls: string[] = [];
    device.intercept = async ({ method, name }, proceed) => (calls.push(`${method} ${name.slice(0, 5)}`), proceed());
    expect((await device.push()).sentBytes).toBeGreaterThan(400_000);
    expect(calls.slice(0, calls.indexOf('create packs'))).not.toContain('read packs');
  });
});

it('finds one version on the remote by number, tag or name, also in a deleted folder', async () => {
  const device = await Device.join(await Bucket.create());
  device.tree.mkdir('d');
  for (const text of ['one', 'two', 'three']) {
    device.tree.write('d/f', text);
    await device.tree.volume.history.tag(`at-${text}`);
  }
  device.tree.remove('d');
  await device.push();
  const catalog = await Catalog.read(device.bucket.open());
  const read = async (wanted: Wanted) =>
    String(await catalog.reader.bytes((await lookUp(catalog, 'd/f', wanted)).content));
  const asked = [{}, { version: '1' }, { version: 'previous' }, { at: 'at-two' }];
  expect(await Promise.all(asked.map(read))).toEqual(['three', 'one', 'two', 'two']);
  await expect(read({ version: '9' })).rejects.toThrow(/run from 1 to 3/);
  await expect(read({ at: 'now' })).rejects.toThrow(/no such version/);
  await expect(lookUp(catalog, 'nope', {})).rejects.toThrow(/has no file or folder nope/);
});
