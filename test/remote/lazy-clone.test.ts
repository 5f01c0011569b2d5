import { constants } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { NotReady, retryWhenAvailable } from '../../src/errors.js';
import { fetchBack } from '../../src/remote/lazy/fetch-back.js';
import { Upkeep } from '../../src/remote/lazy/upkeep.js';
import { fetched, hasVersions, lazyClone, MB, saveNoise, upkeep } from '../support/eviction.js';
import { Bucket, converge, Device, URL } from '../support/remotes.js';
import { ME, noise } from '../support/stores.js';

/** `a` has pushed two versions of `f` and one of `g`, and `b` is a lazy clone. */
async function cloned() {
  const bucket = await Bucket.create();
  const a = await Device.join(bucket);
  for (const text of ['one', 'two']) a.tree.write('f', text);
  a.tree.write('g', 'gee');
  a.tree.write('.yoreignore', '*.tmp\n');
  await a.push();
  return { bucket, a, b: await lazyClone(bucket) };
}

const text = async ({ tree }: Device, path: string) => String(await fetched(tree, path));
const isHere = ({ tree: { volume } }: Device, path: string) =>
  volume.contents.isLocal(volume.trees.find(path)!.content);

describe('a lazy clone', () => {
  test('has the names, sizes and ignore rules at once, and fetches the rest when it is read', async () => {
    const { b } = await cloned();
    expect(b.tree.fs.getattr(b.tree.ino('g')).size).toBe(3);
    expect(() => b.tree.read('g')).toThrow(NotReady);
    b.tree.write('x.tmp', 'ignored');
    expect(b.tree.list('.versions')).not.toContain('x.tmp');
    expect([await text(b, 'f'), await text(b, '.versions/f/1')]).toEqual(['two', 'one']);
    expect(await b.tree.volume.check()).toMatchObject({ evicted: 3, damage: [], missing: [] });
  });

  test('downloads only the part of a large file that is read', async () => {
    const bucket = await Bucket.create();
    const a = await Device.join(bucket);
    const [large] = saveNoise(a.tree, 'large', 1, 13 * MB);
    await a.push();
    const b = await lazyClone(bucket);
    let reads = 0;
    b.intercept = async (_, proceed) => (reads++, proceed());
    const [handle, out] = [b.tree.open('large', constants.O_RDONLY), Buffer.alloc(1000)];
    await retryWhenAvailable(() => b.tree.fs.read(handle, 12.5 * MB, out));
    expect(out).toEqual(large!.subarray(12.5 * MB, 12.5 * MB + 1000));
    expect(reads).toBeLessThan(4);
    expect((await fetched(b.tree, 'large')).equals(large!)).toBe(true);
  });

  test('renames, replaces, empties and deletes files without fetching them', async () => {
    const { a, b } = await cloned();
    b.intercept = () => Promise.reject(new Error('the remote was asked'));
    b.tree.move('f', 'moved');
    b.tree.chmod('moved', 0o600);
    b.tree.fs.setattr(b.tree.ino('g'), { size: 0 }, ME);
    b.tree.write('g', 'new');
    b.intercept = async (_, proceed) => proceed();
    await converge(a, b);
    expect([a.tree.list(), a.tree.text('moved'), a.tree.text('g')]).toEqual([
      ['.yoreignore', 'g', 'moved'],
      'two',
      'new',
    ]);
    expect(isHere(b, 'moved')).toBe(false);
    b.tree.write('moved', 'replaced');
    expect(b.tree.text('moved')).toBe('replaced');
  });

  test('fetches a file that is to be changed in place, or to become ignore rules', async () => {
    const { b } = await cloned();
    await retryWhenAvailable(() => b.tree.write('f', '!', 3));
    await retryWhenAvailable(() => b.tree.fs.setattr(b.tree.ino('g'), { size: 2 }, ME));
    expect([b.tree.text('f'), b.tree.text('g')]).toEqual(['two!', 'ge']);
    const other = await cloned();
    await retryWhenAvailable(() => other.b.tree.move('g', '.yoreignore'));
    other.b.tree.write('gee', 'ignored');
    expect(other.b.tree.list('.versions')).not.toContain('gee');
  });

  test('keeps a current file that has been read, and not an old version', async () => {
    const { b } = await cloned();
    const routine = new Upkeep(b.tree.volume, b.remotes);
    onTestFinished(() => routine.stop());
    routine.start();
    await text(b, '.versions/f/1');
    await text(b, 'g');
    await vi.waitFor(() => expect(isHere(b, 'g')).toBe(true), 20_000);
    await routine.run();
    expect(b.tree.volume.stats().evictedBytes).toBe(6);
  });

  test('pulls the files that it has fetched, leaves the others, and resolves conflicts', async () => {
    const { a, b } = await cloned();
    await fetchBack(b.tree.volume, { path: 'g', onlyCurrent: true });
    for (const path of ['f', 'g', 'both']) a.tree.write(path, `${path} from a`);
    b.tree.write('both', 'from b');
    await converge(a, b);
    expect(['f', 'g'].map((path) => isHere(b, path))).toEqual([false, true]);
    expect(await text(b, 'f')).toBe('f from a');
    const copies = b.tree.list().filter((name) => name.startsWith('both'));
    expect(copies.map((name) => b.tree.text(name)).sort()).toEqual(['both from a', 'from b']);
  });

  test('claims its contents, so that they outlive the device that it was made from', async () => {
    const { a, b } = await cloned();
    await upkeep(b);
    await b.collect(a.status.device);
    expect(await hasVersions(b.tree, 'f', [Buffer.from('one'), Buffer.from('two')])).toBe(true);
    await expect(b.remotes.remove(URL)).rejects.toThrow('only copy');
  });

  test('fetches a file that has lost its history, before the remote can drop it', async () => {
    const { a, b } = await cloned();
    await upkeep(b);
    b.tree.move('g', 'g.tmp');
    await b.tree.volume.purge('g');
    await b.collect(a.status.device);
    expect([isHere(b, 'g.tmp'), isHere(b, 'f')]).toEqual([true, false]);
    expect(b.tree.text('g.tmp')).toBe('gee');
  });
});

describe('a pull of a long history', () => {
  async function pulled(settings: Record<string, string>) {
    const bucket = await Bucket.create();
    const [a, b] = [await Device.join(bucket), await Device.join(bucket)];
    const saves = saveNoise(a.tree, 'f', 10);
    await a.push();
    b.tree.volume.configure(settings);
    return { a, b, saves, ...(await b.pull()) };
  }

  test('skips the saves that retention would drop at once', async () => {
    const { b, saves } = await pulled({ 'keep-last': '2' });
    expect(await hasVersions(b.tree, 'f', saves.slice(-2))).toBe(true);
    expect(b.tree.volume.stats()).toMatchObject({ evictedBytes: 0 });
    expect(b.tree.volume.stats().storedBytes).toBeLessThan(3 * MB);
  });

  test.each(['local-size', 'max-size'])('leaves on the remote what exceeds %s, and claims it', async (setting) => {
    const { a, b, saves } = await pulled({ [setting]: '2M' });
    expect(b.tree.volume.stats().evictedBytes).toBeGreaterThan(2 * MB);
    expect(b.tree.read('f').equals(noise(MB / 2, 'f 9'))).toBe(true);
    await upkeep(b);
    await b.collect(a.status.device);
    expect(await hasVersions(b.tree, 'f', saves)).toBe(true);
  });
});
