/** A remote with no conditional writes, which one device at a time may write to. */
import { cpSync } from 'node:fs';
import { expect, test } from 'vitest';
import { RemoteState } from '../../src/remote/state/remote-state.js';
import type { Condition } from '../../src/remote/objects/objects.js';
import { failing } from '../support/objects-conformance.js';
import { Bucket, Device, openTree, texts, URL } from '../support/remotes.js';
import { temporaryFolder } from '../support/stores.js';

const NOT_OURS = failing('REMOTE_REFUSED', /Only one device may write[^]*--take-over/);

function add({ remotes, bucket }: Device, { takeOver = false, condition = 'none' as Condition } = {}) {
  return remotes.add({ url: URL, condition }, bucket.key, true, takeOver);
}

/** The first has the permit and has pushed, and the second has not added the remote. */
async function twoDevices() {
  const bucket = await Bucket.create();
  const [a, b] = [new Device(await openTree(), bucket), new Device(await openTree(), bucket)];
  await add(a);
  a.tree.write('f', 'by a');
  b.tree.write('f', 'by b');
  await a.push();
  return { bucket, a, b };
}

test('one device backs up, collects and adds the remote again, and never syncs through it', async () => {
  const { bucket, a } = await twoDevices();
  await add(a);
  a.tree.write('g', 'more');
  await a.collect();
  expect(a.status.syncs).toBe(false);
  expect(texts((await Device.clone(bucket)).tree)).toEqual({ f: 'by a', g: 'more' });
});

test.for(['none', 'atomic', 'untested'] as const)('a second device that finds %s is refused', async (condition) => {
  const { bucket, b } = await twoDevices();
  const before = new Map(bucket.objects);
  await expect(add(b, { condition })).rejects.toMatchObject(NOT_OURS);
  expect(b.remotes.urls).toEqual([]);
  expect(bucket.objects).toEqual(before);
});

test('after a take-over the first device changes nothing, and both histories stay', async () => {
  const { bucket, a, b } = await twoDevices();
  await add(b, { takeOver: true });
  await b.push();
  const before = new Map(bucket.objects);
  a.tree.write('f', 'late');
  await expect(a.push()).rejects.toMatchObject(NOT_OURS);
  await expect(a.collect()).rejects.toMatchObject(NOT_OURS);
  expect(bucket.objects).toEqual(before);
  expect(texts((await Device.clone(bucket, a.status.device)).tree)).toEqual({ f: 'by a' });
  expect(texts((await Device.clone(bucket, b.status.device)).tree)).toEqual({ f: 'by b' });
});

test('a push whose entry is overwritten by a take-over fails, and is sent again once the permit is back', async () => {
  const { bucket, a, b } = await twoDevices();
  a.tree.write('f', 'late');
  a.intercept = async ({ method, name }, proceed) => {
    const result = proceed();
    if (method === 'create' && name.startsWith('log/')) {
      bucket.objects.delete(name);
      await add(b, { takeOver: true });
      await b.push();
    }
    return result;
  };
  await expect(a.push()).rejects.toMatchObject(NOT_OURS);
  a.intercept = async (_, proceed) => proceed();
  await add(a, { takeOver: true });
  await a.push();
  expect(texts((await Device.clone(bucket, a.status.device)).tree)).toEqual({ f: 'late' });
});

test('of a store and its copy, the one that pushes first keeps the permit', async () => {
  const { bucket, a } = await twoDevices();
  const [folder, copyFolder] = [a.tree.volume.store.folder, temporaryFolder()];
  await a.remotes.stop();
  await a.tree.volume.close();
  cpSync(folder, copyFolder, { recursive: true });
  const [first, copy] = [new Device(await openTree(folder), bucket), new Device(await openTree(copyFolder), bucket)];
  for (const text of ['one', 'two']) {
    for (const device of [first, copy]) device.tree.write('f', text);
    await first.push();
    await expect(copy.push()).rejects.toMatchObject(NOT_OURS);
  }
});

test.for(['renew', 'startOver'] as const)('a repaired store keeps the permit (%s)', async (renewal) => {
  const { a } = await twoDevices();
  new RemoteState(a.tree.volume, URL)[renewal]();
  expect((await a.push()).versions).toBe(1);
});

test.for(['lost', 'damaged'])('a permit that is %s must be taken over', async (fault) => {
  const { bucket, a } = await twoDevices();
  if (fault === 'lost') bucket.objects.delete('permit');
  else bucket.flipByte('permit');
  a.tree.write('f', 'later');
  await expect(a.push()).rejects.toMatchObject(NOT_OURS);
  await expect(add(a)).rejects.toMatchObject(NOT_OURS);
  await add(a, { takeOver: true });
  expect((await a.push()).versions).toBe(1);
});

test('a remote that has moved to where conditions work can be shared again', async () => {
  const { bucket, a, b } = await twoDevices();
  await add(a, { condition: 'atomic' });
  await add(b, { condition: 'atomic' });
  for (const device of [a, b]) await device.push();
  expect([a.status.syncs, b.status.syncs, bucket.objects.has('permit')]).toEqual([true, true, false]);
});
