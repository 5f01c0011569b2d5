import fs, { constants } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { readXattrs } from '../../src/os/file-calls.js';
import { Folder } from '../../src/plain/folder.js';
import { RemoteRestore } from '../../src/plain/remote-restore.js';
import { Catalog } from '../../src/remote/catalog.js';
import { devicesAhead, lookUpFolder } from '../../src/remote/folder-lookup.js';
import { BLANK_ENTRY } from '../../src/remote/format/records.js';
import type { Wanted } from '../../src/remote/lookup.js';
import { Exclusion } from '../../src/volume/api/listings.js';
import { changedState } from '../../src/volume/api/types.js';
import { Bucket, Device, type Interceptor, limitIndexes, listing } from '../support/remotes.js';
import { ME, noise, temporaryFolder } from '../support/stores.js';

/** Like `listing`, for a plain folder. */
function plainListing(top: string) {
  const found: Record<string, string> = {};
  const folders = [''];
  for (const folder of folders) {
    for (const name of fs.readdirSync(Buffer.from(join(top, folder), 'latin1'), 'latin1')) {
      const path = join(folder, name);
      const at = Buffer.from(join(top, path), 'latin1');
      const stats = fs.lstatSync(at);
      const body = stats.isFile() ? fs.readFileSync(at, 'latin1') : stats.isSymbolicLink() ? fs.readlinkSync(at) : '';
      const xattrs = readXattrs(at).map((xattr) => ` ${xattr.name}=${xattr.value}`);
      found[path] = `${stats.mode.toString(8)}${xattrs.join('')} ${body}`;
      if (stats.isDirectory()) folders.push(path);
    }
  }
  return found;
}

async function restore(
  bucket: Bucket,
  path: string,
  wanted: Wanted = {},
  {
    to = temporaryFolder(),
    intercept,
    prepare,
    exclude,
  }: { to?: string; exclude?: string[]; intercept?: Interceptor; prepare?: (catalog: Catalog) => unknown } = {},
) {
  const catalog = await Catalog.read(bucket.open(intercept));
  await prepare?.(catalog);
  const found = (await lookUpFolder(catalog, path, wanted))!;
  const root = Folder.open(to);
  onTestFinished(() => root.close());
  const report = await new RemoteRestore(catalog, found, { exclusion: new Exclusion(exclude) }).run(root);
  const files = () => Object.entries(plainListing(to)).filter(([, text]) => text.startsWith('100'));
  const texts = () => Object.fromEntries(files().map(([name, text]) => [name, text.slice(7)]));
  return { ...report, to, found, texts, ahead: await devicesAhead(catalog, found) };
}

async function newDevice() {
  const device = await Device.join(await Bucket.create());
  device.tree.mkdir('d');
  return device;
}

it('writes every kind of name with its attributes, holes and hard links, through an index on disk', async () => {
  const device = await newDevice();
  const { tree, bucket } = device;
  tree.mkdir('d/closed');
  tree.mkdir('d/empty');
  for (const text of ['old', 'new']) tree.write('d/closed/f', text);
  tree.write('d/\xff\n', '');
  tree.write('d/sparse', 'end', 5 << 20);
  tree.fs.link(tree.ino('d/closed/f'), ...tree.at('d/second'), ME);
  tree.fs.symlink(...tree.at('d/link'), '../outside', ME);
  tree.fs.mknod(...tree.at('d/pipe'), constants.S_IFIFO | 0o640, 0, ME);
  tree.fs.setattr(tree.ino('d/sparse'), { mode: 0o500, mtime: { sec: 1e9, nsec: 123 } }, ME);
  tree.chmod('d/closed', 0o750);
  await device.push();
  limitIndexes(0);
  const { to, ...report } = await restore(bucket, '/');
  expect(report).toMatchObject({ files: 6, folders: 3, missing: [], incomplete: 0 });
  expect(plainListing(to)).toEqual(listing(tree));
  const stat = (path: string) => fs.statSync(join(to, path), { bigint: true });
  expect(stat('d/second').ino).toBe(stat('d/closed/f').ino);
  expect(stat('d/sparse').mtimeNs).toBe(10n ** 18n + 123n);
  expect(stat('d/sparse').blocks).toBeLessThan(2048n);
});

it('takes a folder as it was at a tag, and a deleted or moved one as of its last save', async () => {
  const device = await newDevice();
  const { tree, bucket } = device;
  tree.mkdir('d/sub');
  for (const name of ['a', 'dropped', 'sub/b']) tree.write(`d/${name}`, 'one');
  await tree.volume.history.tag('first');
  tree.remove('d/dropped');
  tree.write('d/sub/b', 'two');
  tree.move('d/sub', 'moved');
  tree.write('moved/b', 'three');
  tree.remove('d');
  await device.push();
  expect((await restore(bucket, 'd', { at: 'first' })).texts()).toEqual({ a: 'one', dropped: 'one', 'sub/b': 'one' });
  const deleted = await restore(bucket, 'd');
  expect([deleted.found.isDeleted, deleted.texts()]).toEqual([true, { a: 'one', 'sub/b': 'two' }]);
  expect((await restore(bucket, 'd/sub/')).texts()).toEqual({ b: 'two' });
  const catalog = await Catalog.read(bucket.open());
  for (const [path, wanted] of [
    ['d', { at: 'now' }],
    ['d/a', {}],
    ['never', {}],
    ['..', {}],
  ] as const)
    expect(await lookUpFolder(catalog, path, wanted), path).toBeUndefined();
});

it('takes the tree of one device that knows the folder, and names those that are ahead of it', async () => {
  const a = await newDevice();
  a.tree.write('d/f', 'from a');
  await a.push();
  const b = await Device.join(a.bucket);
  b.tree.write('other', '');
  await b.push();
  expect((await restore(a.bucket, 'd')).texts()).toEqual({ f: 'from a' });
  await b.pull();
  b.tree.write('d/f', 'from b');
  await b.push();
  const [latest, chosen] = [await restore(a.bucket, 'd'), await restore(a.bucket, 'd', { device: a.status.device })];
  expect([latest.texts(), latest.ahead]).toEqual([{ f: 'from b' }, []]);
  expect([chosen.texts(), chosen.ahead]).toMatchObject([{ f: 'from a' }, [{ id: b.status.device }]]);
});

it('reads a damaged block only a few times, leaves no part of its files, and writes the rest', async () => {
  const device = await newDevice();
  const { tree, bucket } = device;
  for (let n = 0; n < 20; n++) tree.write(`d/lost${n}`, noise(100, n));
  await device.push();
  const [pack] = bucket.names('packs');
  tree.write('d/sound', 'text');
  await device.push();
  bucket.flipByte(pack!);
  let reads = 0;
  const intercept: Interceptor = async ({ name }, proceed) => ((reads += Number(name === pack)), proceed());
  const { missing, texts } = await restore(bucket, 'd', {}, { intercept });
  expect([missing.filter(({ isDamage }) => isDamage).length, texts()]).toEqual([20, { sound: 'text' }]);
  expect(reads).toBeLessThan(4);
});

it('goes on past a collection that moves the contents', async () => {
  const device = await newDevice();
  for (const n of [1, 2]) device.tree.write('d/f', n === 1 ? noise(10_000) : 'last');
  await device.push();
  const prepare = async () => {
    device.tree.volume.configure({ 'keep-last': '1' });
    await device.tree.volume.prune();
    await device.collect();
  };
  expect((await restore(device.bucket, 'd', {}, { prepare })).texts()).toEqual({ f: 'last' });
});

it('replaces nothing, follows no link, and refuses names and cycles that no tree can have', async () => {
  const device = await newDevice();
  for (const name of ['d/f', 'taken', 'sound']) device.tree.write(name, 'remote');
  await device.push();
  const [outside, to] = [temporaryFolder(), temporaryFolder()];
  fs.symlinkSync(outside, join(to, 'd'));
  fs.symlinkSync(join(outside, 'f'), join(to, 'taken'));
  const prepare = (catalog: Catalog) => {
    const image = catalog.imageOf();
    const { root: nameLog } = image.device;
    const stateOf = (name: string) => changedState(image.stateAt(nameLog, name, Infinity)!);
    const states = [
      { nameLog, name: Buffer.from('../escaped'), time: 1, state: stateOf('sound') },
      { nameLog, name: Buffer.from('loop'), time: 1, state: { ...stateOf('d'), nameLog } },
    ];
    return catalog.add({ ...BLANK_ENTRY, device: image.device, complete: true, states });
  };
  const { missing, texts } = await restore(device.bucket, '', {}, { to, prepare });
  expect(missing.map(({ path }) => path)).toEqual(['../escaped', 'd', 'loop', 'taken']);
  expect([texts(), fs.readdirSync(outside)]).toEqual([{ sound: 'remote' }, []]);
});

it("leaves out what is excluded, and git's locks", async () => {
  const device = await newDevice();
  for (const path of ['d/.git', 'd/out']) device.tree.mkdir(path);
  for (const path of ['.git/HEAD', '.git/index.lock', 'out/a', 'a.log', 'yarn.lock'])
    device.tree.write(`d/${path}`, 'x');
  await device.push();
  const { texts } = await restore(device.bucket, 'd', {}, { exclude: ['/out', '*.log'] });
  expect(texts()).toEqual({ '.git/HEAD': 'x', 'yarn.lock': 'x' });
});
