/** A remote whose listing shows an object only some time after it can be read. */
import { expect, onTestFinished, test, vi } from 'vitest';
import type { Listed } from '../../src/remote/objects/objects.js';
import { failing } from '../support/objects-conformance.js';
import { Bucket, Device, texts } from '../support/remotes.js';

/** Leaves out of a device's listings the entries and packs for which `isHidden` is true. Returns the entries it creates. */
function lag(device: Device, isHidden: (path: string) => boolean): string[] {
  const created: string[] = [];
  device.intercept = async ({ method, name }, proceed) => {
    if (method === 'create' && name.startsWith('log/')) created.push(name);
    const result = proceed();
    if (method !== 'list') return result;
    return (result as Listed[]).filter((listed) => !isHidden(`${name}/${listed.name}`)) as typeof result;
  };
  return created;
}

/** Hides each object from the first two listings that should have it. */
function twice() {
  const misses = new Map<string, number>();
  return (path: string) => misses.set(path, (misses.get(path) ?? 0) + 1).get(path)! <= 2;
}

test('a push and a collection wait for their entries, and write each once', async () => {
  const bucket = await Bucket.create();
  const a = await Device.join(bucket);
  const created = lag(a, twice());
  a.tree.write('f', 'one');
  await a.push();
  await a.collect();
  expect(created).toEqual(['log/000000000001', 'log/000000000002']);
  expect(texts((await Device.clone(bucket)).tree)).toEqual({ f: 'one' });
});

test("a push that meets another device's unlisted entry waits for it, and takes the next number", async () => {
  const bucket = await Bucket.create();
  const [a, b] = [await Device.join(bucket), await Device.join(bucket)];
  a.tree.write('f', 'one');
  b.tree.write('g', 'two');
  await a.push();
  const created = lag(b, (path) => path.startsWith('log/') && !isListed(path));
  let listings = 0;
  const isListed = (path: string) => !path.endsWith('1') || (created.length > 0 && ++listings > 2);
  await b.push();
  expect(created).toEqual(['log/000000000001', 'log/000000000002']);
  expect(texts((await Device.clone(bucket)).tree)).toEqual({ f: 'one', g: 'two' });
});

test('a listing that loses an entry for a while is not taken for a rollback', async () => {
  const a = await Device.join(await Bucket.create());
  a.tree.write('f', 'one');
  await a.push();
  lag(a, twice());
  a.tree.write('f', 'two');
  expect((await a.push()).versions).toBe(1);
});

test('a listing that never catches up fails the push, which succeeds later', async () => {
  const bucket = await Bucket.create();
  const a = await Device.join(bucket);
  const now = performance.now.bind(performance);
  let ahead = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + ahead);
  onTestFinished(() => clock.mockRestore());
  const created = lag(a, () => (ahead += 25_000) > 0);
  a.tree.write('f', 'one');
  await expect(a.push()).rejects.toMatchObject(failing('UNREACHABLE', /listing still leaves that out/));
  expect(created).toHaveLength(1);
  lag(a, () => false);
  await a.push();
  expect(a.status).toMatchObject({ unpushed: 0, error: null });
  expect(texts((await Device.clone(bucket)).tree)).toEqual({ f: 'one' });
});
