import { describe, expect, it, vi } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { IncomingPath } from '../../src/remote/sync/incoming-path.js';
import { Bucket, Device, listing, openTree, texts } from '../support/remotes.js';
import { noise, type Tree } from '../support/stores.js';

/** Enough files for a first push of two batches and a cut. */
function fill(tree: Tree) {
  for (const folder of ['a', 'b', 'c']) {
    tree.mkdir(folder);
    for (let n = 0; n < 280; n++) tree.write(`${folder}/${n}`, `${folder} ${n % 200}`);
  }
}

const mtimes = (tree: Tree) => Object.keys(texts(tree)).map((path) => tree.fs.getattr(tree.ino(path)).mtime);

describe('a first push of many files', () => {
  it('stores no event for each record, and takes in what changes behind it and ahead of it', async () => {
    const tree = await openTree();
    fill(tree);
    const device = await Device.join(await Bucket.create(), tree);
    let unpushed: number | undefined;
    device.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name.startsWith('packs') && unpushed === undefined) {
        unpushed = device.status.unpushed;
        tree.write('a/0', 'edited after it was read');
        tree.remove('a/1');
        tree.move('c', 'a/c');
        tree.write('b/new', 'new');
      }
      return proceed();
    };
    await device.push();
    expect([unpushed, device.status.unpushed]).toEqual([1, 0]);
    const copy = await Device.clone(device.bucket);
    expect(listing(copy.tree)).toEqual(listing(tree));
    expect(copy.tree.past('a/0')).toEqual(tree.past('a/0'));
    expect((await copy.tree.volume.check()).damage).toEqual([]);
  });

  it('sends each record once, also if it has a stored event or its batch must be made again', async () => {
    const device = await Device.join(await Bucket.create());
    fill(device.tree);
    vi.spyOn(device.tree.volume.contents, 'ready').mockRejectedValueOnce(new YoreError('ESTALE'));
    expect(await device.push()).toMatchObject({ versions: 840, paths: 843 });
  });
});

describe('a clone', () => {
  it("pulls only the paths that another device changed after the image's push", async () => {
    const first = await Device.join(await Bucket.create());
    const { tree, bucket } = first;
    tree.mkdir('d');
    for (const path of ['d/kept', 'edited', 'deleted']) tree.write(path, path);
    tree.write('empty', '');
    await first.push();
    tree.remove('deleted');
    await first.push();
    const second = await Device.join(bucket);
    await second.pull();
    for (const text of ['two', 'three']) second.tree.write('edited', text);
    await second.push();

    const applying = vi.spyOn(IncomingPath.prototype, 'apply');
    const copy = await Device.clone(bucket, first.status.device);
    expect(applying.mock.contexts.map((incoming) => (incoming as IncomingPath).path)).toEqual(['edited']);
    applying.mockRestore();
    expect(listing(copy.tree)).toEqual(listing(second.tree));
    expect(mtimes(copy.tree)).toEqual(mtimes(second.tree));
    expect(copy.tree.past('edited')).toEqual(second.tree.past('edited'));
    expect(await copy.push()).toMatchObject({ paths: 0 });

    copy.tree.write('d/kept', 'an edit of the clone');
    copy.tree.write('deleted', 'back');
    await copy.push();
    expect((await first.pull()).conflicts).toEqual([]);
    expect(texts(tree)).toEqual(texts(copy.tree));
  });

  it('reads each block once, and several at a time', async () => {
    const device = await Device.join(await Bucket.create());
    for (let n = 0; n < 12; n++) {
      for (const name of ['x', 'y']) device.tree.write(`${name}${n}`, noise(3000, name + n));
      await device.push();
    }
    const { bucket } = device;
    const connect = bucket.connect.bind(bucket);
    let [reads, open, mostOpen] = [0, 0, 0];
    bucket.connect = () =>
      connect(async ({ method, name }, proceed) => {
        if (method !== 'read' || !name.startsWith('packs')) return proceed();
        reads++;
        mostOpen = Math.max(mostOpen, ++open);
        await Promise.resolve();
        open--;
        return proceed();
      });
    expect(listing((await Device.clone(bucket)).tree)).toEqual(listing(device.tree));
    expect([reads, mostOpen]).toEqual([12, 8]);
  });

  it('fails if the remote goes away while contents are being read ahead', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('f', 'text');
    await device.push();
    const { bucket } = device;
    const connect = bucket.connect.bind(bucket);
    bucket.connect = () =>
      connect(async ({ name }, proceed) => {
        if (name.startsWith('packs')) throw new YoreError('UNREACHABLE', 'gone');
        return proceed();
      });
    await expect(Device.clone(bucket)).rejects.toThrow('gone');
  });
});

describe('a small file', () => {
  it('is sent as a delta on its first version, though no reference was held for that', async () => {
    const device = await Device.join(await Bucket.create());
    device.tree.write('f', noise(10_000));
    await device.push();
    expect([...device.tree.volume.holds.entries()]).toEqual([]);
    device.tree.write('f', Buffer.concat([noise(10_000), Buffer.from('more')]));
    expect((await device.push()).sentBytes).toBeLessThan(1000);
  });
});
