import { constants } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { Catalog } from '../../src/remote/catalog.js';
import { lookUp } from '../../src/remote/lookup.js';
import { RemoteState } from '../../src/remote/state/remote-state.js';
import { Bucket, converge, Device, texts, URL } from '../support/remotes.js';
import { ME, type Tree } from '../support/stores.js';

/** Enough files for a push to take two entries. */
const MANY = 450;

const put = (tree: Tree, handle: number, text: string, offset = 0) =>
  tree.fs.write(handle, offset, Buffer.from(text), ME);
const cloned = async (bucket: Bucket) => texts((await Device.clone(bucket)).tree);

describe('a push', () => {
  it('has what open files hold, synced or not, and makes versions only of those that changed', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    for (const name of ['db', 'db-journal', 'idle']) tree.write(name, 'old');
    await device.push();
    tree.open('idle');
    tree.remove('db-journal');
    put(tree, tree.open('db-journal'), 'undo');
    put(tree, tree.open('db'), 'N');
    const synced = tree.open('synced');
    put(tree, synced, 'one');
    await tree.fs.sync(tree.ino('synced'));
    put(tree, synced, ' two', 3);
    await device.push();
    expect(await cloned(device.bucket)).toEqual({ db: 'Nld', 'db-journal': 'undo', idle: 'old', synced: 'one two' });
    expect(await device.push()).toMatchObject({ sentBytes: 0 });
    expect(['db', 'idle', 'synced'].map((name) => tree.past(name))).toEqual([['old', 'Nld'], ['old'], ['one two']]);
  });

  it('has the last save of a file that is being written anew, and brings on no further push', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    tree.write('plan', 'whole');
    put(tree, tree.open('plan', constants.O_WRONLY | constants.O_TRUNC), 'ha');
    put(tree, tree.open('log'), 'line');
    const { count } = tree.volume.changes;
    await device.push();
    expect(tree.volume.changes.count).toBe(count);
    expect(await cloned(device.bucket)).toEqual({ plan: 'whole', log: 'line' });
  });

  it('ends, and is of one moment, while a program makes events faster than they are sent', async () => {
    const device = await Device.join(await Bucket.create());
    const { tree } = device;
    const [first, last] = [tree.open('a'), tree.open('z')];
    let step = 0;
    const write = () => {
      put(tree, first, `${++step}`);
      tree.write(`n${step}`, 'x');
      if (step > 1) tree.remove(`n${step - 1}`);
      put(tree, last, `${step}`);
    };
    for (let n = 0; n < MANY; n++) write();
    device.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name.startsWith('log')) for (let n = 0; n < MANY; n++) write();
      return proceed();
    };
    let isPushing = true;
    const pushing = device.push().finally(() => (isPushing = false));
    while (isPushing) await nextTurn(write());
    await pushing;
    const files = await cloned(device.bucket);
    expect(files).toEqual({ a: files.z, [`n${files.z}`]: 'x', z: files.z });
    expect(Number(files.z)).toBeGreaterThanOrEqual(MANY);
  });
});

describe('an interrupted push', () => {
  async function interrupted() {
    const a = await Device.join(await Bucket.create());
    for (const name of ['edited', 'deleted']) a.tree.write(name, 'old');
    await a.push();
    const b = await Device.clone(a.bucket);
    a.tree.write('edited', 'new');
    a.tree.remove('deleted');
    for (let n = 0; n < MANY * 1.2; n++) a.tree.write(`f${n}`, 'x');
    let entries = 0;
    a.intercept = async ({ method, name }, proceed) => {
      if (method === 'create' && name.startsWith('log') && ++entries === 2) throw new YoreError('UNREACHABLE', 'cut');
      return proceed();
    };
    await expect(a.push()).rejects.toThrow('cut');
    return [a, b] as const;
  }
  const BEFORE = { edited: 'old', deleted: 'old' };

  it('shows in no pull, clone or restore until it is finished, also after a collection', async () => {
    const [a, b] = await interrupted();
    for (const step of ['from the log', 'from a snapshot']) {
      await b.pull();
      expect(texts(b.tree), step).toEqual(BEFORE);
      expect(await cloned(a.bucket), step).toEqual(BEFORE);
      const catalog = await Catalog.read(a.bucket.open());
      expect(String(await catalog.reader.bytes((await lookUp(catalog, 'edited', {})).content)), step).toBe('old');
      await b.collect();
    }
    expect(await a.push()).toMatchObject({ paths: 0 });
    await b.pull();
    expect(texts(b.tree)).toEqual(texts(a.tree));
  });

  it('is dropped when its device is retired, and is sent again if that comes back', async () => {
    const [a, b] = await interrupted();
    await b.collect(a.status.device);
    await b.pull();
    expect(texts(b.tree)).toEqual(BEFORE);
    await a.push();
    await b.pull();
    expect(texts(b.tree)).toEqual(texts(a.tree));
    expect(b.tree.find('deleted')).toBeUndefined();
  });

  it('reaches the others if its store goes on as a new device, and conflicts with their edits as usual', async () => {
    const [a, b] = await interrupted();
    new RemoteState(a.tree.volume, URL).renew();
    b.tree.write('edited', 'other');
    await converge(b, a);
    expect(texts(b.tree)).toEqual(texts(a.tree));
    expect(new Set(Object.values(texts(b.tree)))).toEqual(new Set(['x', 'other', 'new']));
  });
});
