import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { AutoSync } from '../../src/remote/auto-sync.js';
import { Remotes } from '../../src/remote/remotes.js';
import { conflictName } from '../../src/remote/sync/conflict-names.js';
import { same } from '../support/archives.js';
import { Bucket, converge, Device, listing, openTree, texts } from '../support/remotes.js';
import { copyAsIfKilled, ME, noise, type Tree } from '../support/stores.js';
import { internalsOf } from '../support/internals.js';

const CONFLICT = /^plan\.conflict-\d{4}-\d\d-\d\d-[0-9a-f]{8}\.md$/;

/** Two devices that agree on what `prepare` made. */
async function pair(prepare = (tree: Tree) => tree.write('plan.md', 'base')) {
  const a = await Device.join(await Bucket.create());
  prepare(a.tree);
  await a.push();
  return [a, await Device.clone(a.bucket)] as const;
}

async function agreed(...devices: Device[]) {
  await converge(...devices);
  for (const { tree } of devices) expect(listing(tree)).toEqual(listing(devices[0]!.tree));
  return texts(devices[0]!.tree);
}

it('brings every save, and changes the name of no version that was shown', async () => {
  const [a, b] = await pair();
  b.tree.write('plan.md', 'by b');
  await agreed(b, a);
  const shown = b.tree.list('.versions/plan.md');
  for (const text of ['one', 'two']) a.tree.write('plan.md', text);
  await agreed(a, b);
  expect(b.tree.past('plan.md')).toEqual(['base', 'by b', 'one', 'two']);
  expect(b.tree.list('.versions/plan.md').slice(0, 2)).toEqual(shown);
});

it('keeps both of two concurrent edits, one under a conflict name with the same extension', async () => {
  const [a, b] = await pair();
  a.tree.write('plan.md', 'by a');
  b.tree.write('plan.md', 'by b');
  const files = await agreed(a, b);
  expect(Object.entries(files)).toEqual([
    [expect.stringMatching(CONFLICT), 'by a'],
    ['plan.md', 'by b'],
  ]);
  a.tree.remove(Object.keys(files)[0]!);
  await a.push();
  const late = await Device.join(a.bucket);
  expect(await agreed(late, a, b)).toEqual({ 'plan.md': 'by b' });
});

it('makes no conflict of equal contents, as when a copy of the folder joins', async () => {
  const [a] = await pair();
  const copy = await Device.join(a.bucket);
  copy.tree.write('plan.md', 'base');
  expect(await agreed(a, copy)).toEqual({ 'plan.md': 'base' });
});

it.each(['d/f', 'd'])('lets an edit beat the deletion of %s', async (deleted) => {
  const [a, b] = await pair((tree) => [tree.mkdir('d'), tree.write('d/f', 'base')].at(0));
  b.tree.write('d/f', 'edited');
  a.tree.remove(deleted);
  expect(await agreed(a, b)).toEqual({ 'd/f': 'edited' });
});

it('makes no cycle, and loses no file, when two folders are moved into each other', async () => {
  const [a, b] = await pair((tree) => ['x', 'y'].forEach((name) => [tree.mkdir(name), tree.write(`${name}/f`, name)]));
  a.tree.move('x', 'y/x');
  b.tree.move('y', 'x/y');
  expect(await agreed(a, b)).toEqual({ 'y/x/f': 'x', 'x/y/f': 'y' });
});

it('carries the history of a renamed file along, and sends none of its bytes again', async () => {
  const [a, b] = await pair((tree) => [1, 2].forEach((n) => tree.write('f', noise(50_000, n))));
  a.tree.move('f', 'g');
  expect((await a.push()).sentBytes).toBeLessThan(2000);
  expect((await b.pull()).receivedBytes).toBeLessThan(2000);
  expect(b.tree.list()).toEqual(['g']);
  expect(same(b.tree.versions('g'), a.tree.versions('g'))).toBe(true);
});

it('gives the name to a folder, and a conflict name to the file that met it', async () => {
  const [a, b] = await pair(() => undefined);
  a.tree.mkdir('plan.md');
  b.tree.write('plan.md', 'file');
  expect(Object.entries(await agreed(a, b))).toEqual([[expect.stringMatching(CONFLICT), 'file']]);
});

it('leaves a file alone while it is open for writing, and then sees the conflict', async () => {
  const [a, b] = await pair();
  const handle = b.tree.open('plan.md');
  a.tree.write('plan.md', 'by a');
  await a.push();
  expect((await b.pull()).waiting).toEqual([{ path: 'plan.md', obstacle: 'busy' }]);
  expect(b.status.unpulled).toBe(1);
  b.tree.fs.write(handle, 0, Buffer.from('by b'), ME);
  b.tree.close(handle);
  expect(Object.values(await agreed(a, b)).sort()).toEqual(['by a', 'by b']);
});

it('neither sends nor deletes what is ignored', async () => {
  const [a, b] = await pair((tree) => [tree.write('.yoreignore', '*.o\n'), tree.mkdir('d')].at(0));
  b.tree.write('d/x.o', 'built');
  a.tree.remove('d');
  await converge(a, b);
  expect([a.tree.list('d'), b.tree.text('d/x.o')]).toEqual([[], 'built']);
});

it('leaves a file that becomes ignored on every device', async () => {
  const [a, b] = await pair();
  a.tree.write('.yoreignore', '*.md');
  a.tree.write('plan.md', 'private');
  await converge(a, b);
  expect([a.tree.text('plan.md'), b.tree.text('plan.md')]).toEqual(['private', 'base']);
});

it('gives the name to an edit, though a change of mode came later', async () => {
  const [a, b] = await pair();
  a.tree.write('plan.md', 'edited');
  b.tree.chmod('plan.md', 0o600);
  expect((await agreed(a, b))['plan.md']).toBe('edited');
});

it('removes a renamed folder only once a file that was open in it has gone', async () => {
  const [a, b] = await pair((tree) => [tree.mkdir('d'), tree.write('d/f', 'base')].at(0));
  const handle = b.tree.open('d/f');
  a.tree.move('d', 'e');
  await converge(a, b);
  b.tree.close(handle);
  await converge(a, b);
  expect([a.tree.list(), b.tree.list()]).toEqual([['e'], ['e']]);
});

it('syncs through one remote only, and a clone of a second is exact', async () => {
  const [a] = await pair();
  const backup = await Bucket.create();
  const remotes = new Remotes(a.tree.volume, async () => backup.connect());
  await remotes.add({ url: '/second' }, backup.key);
  await expect(remotes.pull('/second')).rejects.toThrow(/backup only/);
  await remotes.push('/second');
  await (await Device.clone(backup)).push();
  a.tree.write('plan.md', 'later');
  await remotes.push('/second');
  expect((await Device.clone(backup)).tree.past('plan.md')).toEqual(['base', 'later']);
});

it("after a repair, takes the others' changes and passes on no loss of its own", async () => {
  const [a, b] = await pair((tree) => ['edited', 'deleted', 'lost'].forEach((name) => tree.write(name, 'base')));
  await agreed(a, b);
  a.tree.write('edited', 'new');
  a.tree.remove('deleted');
  internalsOf(b.tree.volume).changeFeed.forgetAll();
  b.tree.remove('lost');
  expect(await agreed(a, b)).toEqual({ edited: 'new', lost: 'base' });
});

it('pushes by itself a save that came during the first push after an outage', async () => {
  const [a] = await pair();
  a.tree.volume.configure({ sync: 'push', 'sync-delay': '0.1s' });
  let calls = 0;
  a.intercept = async ({ method }, proceed) => {
    if (++calls === 1) throw new YoreError('UNREACHABLE', 'away');
    if (method === 'create' && !a.tree.find('late')) await (a.tree.write('late', 'text'), sleep(600));
    return proceed();
  };
  a.tree.write('plan.md', 'first');
  const autoSync = new AutoSync(a.tree.volume, a.remotes);
  onTestFinished(() => autoSync.stop());
  await expect.poll(() => a.tree.find('late') && a.status.unpushed).toBe(0);
});

it('logs no failure for a push of its own that an unmount cuts short', async () => {
  const lines: string[] = [];
  const tree = await openTree(undefined, { log: (line) => lines.push(line), settings: { sync: 'push' } });
  const a = await Device.join(await Bucket.create(), tree);
  tree.write('plan.md', 'text');
  const autoSync = new AutoSync(tree.volume, a.remotes);
  await new Promise((resolve) => {
    a.intercept = async (_, proceed) => (autoSync.stop(), resolve(a.remotes.stop()), proceed());
  });
  await sleep(0);
  expect([a.status.pushedAt, lines]).toEqual([null, []]);
});

it('is not held up by the empty file that a crash leaves of a new one', async () => {
  const [a, b] = await pair();
  b.tree.fs.write(b.tree.open('new.md'), 0, Buffer.from('never closed'), ME);
  await b.tree.volume.store.sync();
  const crashed = new Device(await openTree(copyAsIfKilled(b.tree.folder)), b.bucket);
  expect(crashed.tree.text('new.md')).toBe('');
  a.tree.write('new.md', 'by a');
  expect(await agreed(a, crashed)).toEqual({ 'new.md': 'by a', 'plan.md': 'base' });
});

it('fetches only the changed chunks of a large file', async () => {
  const [a, b] = await pair((tree) => tree.write('big', noise(12 << 20)));
  a.tree.write('big', 'changed', 5 << 20);
  await a.push();
  expect((await b.pull()).receivedBytes).toBeLessThan(1 << 19);
  expect(same([b.tree.read('big')], [a.tree.read('big')])).toBe(true);
});

it('takes a copy of a store for a new device, and loses the edits of neither', async () => {
  const [a] = await pair();
  await internalsOf(a.tree.volume).store.checkpoint();
  const twin = new Device(await openTree(copyAsIfKilled(a.tree.folder)), a.bucket);
  a.tree.write('plan.md', 'by a');
  twin.tree.write('plan.md', 'by its twin');
  expect(Object.values(await agreed(a, twin)).sort()).toEqual(['by a', 'by its twin']);
  expect(twin.status.device).not.toBe(a.status.device);
});

it('keeps a conflict name within the limit, and its characters whole', () => {
  const update = { device: 1, vector: [], time: 0 } as never;
  const name = conflictName(Buffer.from(`${'é'.repeat(124)}.tar.gz`).toString('latin1'), update);
  expect(name.length).toBeLessThanOrEqual(255);
  expect(Buffer.from(name, 'latin1').toString()).toMatch(/^é+\.conflict-1970-01-01-\w{8}\.tar\.gz$/);
});
