import { describe, expect, test } from 'vitest';
import { comparePage } from '../../src/daemon/comparison.js';
import { retryWhenAvailable, YoreError } from '../../src/errors.js';
import { reasonOf } from '../../src/plain/report.js';
import { fetchBack } from '../../src/remote/lazy/fetch-back.js';
import { evictTo, fetched, hasVersions, lazyClone, saveNoise } from '../support/eviction.js';
import { Bucket, Device, URL } from '../support/remotes.js';

/** Copies a remote, and returns the function that puts the copy in its place. */
function copyOf({ objects }: Bucket) {
  const copy = new Map(objects);
  return () => {
    objects.clear();
    for (const [name, bytes] of copy) objects.set(name, bytes);
  };
}

/** `c` is a lazy clone of `a`, and `rollBack` takes the second version of `f` and all of `g` off the remote. */
async function cloned() {
  const bucket = await Bucket.create();
  const a = await Device.join(bucket);
  a.tree.write('f', 'one');
  await a.push();
  const rollBack = copyOf(bucket);
  a.tree.write('f', 'two');
  a.tree.write('g', 'gee');
  await a.push();
  const c = await lazyClone(bucket);
  await c.push();
  return { a, c, rollBack };
}

describe('a remote that is put back to an older copy', () => {
  test('is missing the evicted versions, also after a repair, until the newer copy is back', async () => {
    const bucket = await Bucket.create();
    const a = await Device.join(bucket);
    const saves = saveNoise(a.tree, 'f', 2);
    await a.push();
    const rollBack = copyOf(bucket);
    saves.push(...saveNoise(a.tree, 'f', 5).slice(2));
    await a.push();
    await evictTo(a, '1M');
    expect(await a.remotes.check(URL)).not.toHaveProperty('missing');
    const putBack = copyOf(bucket);
    rollBack();
    const missing = [5, 6].map((version) => ({ path: 'f', version }));
    expect(await a.remotes.check(URL)).toMatchObject({ missing });
    expect(await a.remotes.repair(URL)).toMatchObject({ missing, damage: [] });
    await a.push();
    expect(await a.remotes.check(URL)).toMatchObject({ missing, damage: [] });
    expect(a.status.error).toContain('other copy of the remote');
    expect(a.status.error).not.toContain('check --repair');
    await expect(fetched(a.tree, '.versions/f/5')).rejects.toMatchObject({ code: 'DAMAGED' });

    putBack();
    expect(await hasVersions(a.tree, 'f', [...saves.slice(0, 2), ...saves])).toBe(true);
    expect(await a.remotes.repair(URL)).not.toHaveProperty('missing');
    expect(a.status.error).toBeNull();
  });

  test("is missing a lazy clone's files, which read at once when another device has sent them", async () => {
    const { a, c, rollBack } = await cloned();
    rollBack();
    const { missing = [] } = await c.remotes.repair(URL);
    expect(missing.map(({ path, version }) => `${path} ${version}`).sort()).toEqual(['f 2', 'g 1']);
    expect(c.status.error).toContain('a device that has the contents');
    await expect(fetched(c.tree, 'f')).rejects.toMatchObject({ code: 'DAMAGED' });

    await a.remotes.repair(URL);
    expect(String(await fetched(c.tree, 'f'))).toBe('two');
    await c.push();
    expect(await c.remotes.check(URL)).not.toHaveProperty('missing');
    expect(c.status.error).toBeNull();

    // The clone's own history on the remote keeps them again.
    a.tree.remove('g');
    await a.tree.volume.purge('g');
    a.remotes.notePurge();
    await a.push();
    for (const { id } of await a.remotes.devices(URL))
      if (![a, c].some(({ status }) => status.device === id)) await a.remotes.collect(URL, id, true);
    expect(await c.remotes.check(URL)).not.toHaveProperty('missing');
  });
});

test('the messages of an offline lazy clone name the file, the remote once, and only steps that apply', async () => {
  const { c } = await cloned();
  const { volume } = c.tree;
  c.intercept = () => Promise.reject(new YoreError('UNREACHABLE', `Cannot reach ${URL}: no route`));
  const message = /^f: It is only on a remote, and could not be fetched\. Cannot reach \/remote: no route\n/;
  await expect(fetchBack(volume, { path: 'f' })).rejects.toThrow(message);
  await expect(volume.history.restore('f', { version: 1 })).rejects.toThrow(message);
  await expect(retryWhenAvailable(() => comparePage(volume, { path: 'f' }))).rejects.toThrow(message);
  expect(await fetched(c.tree, 'f').catch(reasonOf)).toMatch(/^It is only on a remote[^\n]*$/);
  await expect(c.remotes.remove(URL)).rejects.toThrow("by running 'yore fetch' in the volume's top folder");
});
