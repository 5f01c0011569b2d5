import { expect, it } from 'vitest';
import { changedState } from '../../src/volume/api/types.js';
import { DAY, FalseClock, HOUR, SECOND } from '../support/clock.js';
import { internalsOf } from '../support/internals.js';
import { Tree } from '../support/stores.js';

const log = async ({ volume }: Tree) =>
  (await volume.history.changes('')).map(({ action, path, to }) => [action, path, to].join(' ').trim());

async function withFile() {
  const clock = new FalseClock();
  const tree = await Tree.open();
  tree.write('a', 'text');
  return { clock, tree };
}

it('lists the old name of a file that is moved long after its only save', async () => {
  const { clock, tree } = await withFile();
  clock.pass(6 * SECOND);
  tree.chmod('a', 0o600);
  tree.move('a', 'b');
  tree.move('b', 'c');
  expect(await log(tree)).toEqual(['created a', 'attributes a', 'renamed a b', 'renamed b c']);
  expect([tree.list('.versions'), tree.past('a')]).toEqual([['a', 'b', 'c'], ['text']]);
});

it('hides a temporary name that gets the same bytes again much later', async () => {
  const { clock, tree } = await withFile();
  for (let round = 0; round < 3; round++) {
    clock.pass(HOUR);
    tree.write('tmp', 'same');
    clock.pass(2 * SECOND);
    tree.move('tmp', 'a');
  }
  expect(tree.list('.versions')).toEqual(['a']);
});

it('takes no file for temporary across a clock that was set back', async () => {
  const { clock, tree } = await withFile();
  clock.pass(HOUR);
  clock.error = -DAY;
  tree.move('a', 'b');
  expect(tree.list('.versions')).toEqual(['a', 'b']);
});

it('takes no file for temporary that was saved before the store was opened', async () => {
  const tree = await (await withFile()).tree.reopen();
  tree.move('a', 'b');
  expect(tree.list('.versions')).toEqual(['a', 'b']);
});

it('lists a name that the first release took for temporary, and retention keeps its version', async () => {
  const { clock, tree } = await withFile();
  clock.pass(HOUR);
  tree.move('a', 'b');
  const { store, nameLogs } = internalsOf(tree.volume);
  const node = nameLogs.of(tree.ino(''));
  const state = changedState(nameLogs.state(node, 'a'), { ordinary: false });
  store.transact(() => nameLogs.record(node, 'a', nameLogs.changedAt(node, 'a', Infinity), state));
  tree.volume.configure({ 'keep-last': '1' });
  await tree.volume.prune();
  expect(await log(tree)).toContain('renamed a b');
  expect([tree.list('.versions'), tree.past('a')]).toEqual([['a', 'b'], ['text']]);
  tree.remove('b');
  expect((await tree.volume.purge('b')).kept).toEqual([{ path: 'a', reason: 'same' }]);
  expect(tree.past('a')).toEqual(['text']);
});

it.for([
  ['has a history', 6, ['b']],
  ['is ignored', 6, ['ignored']],
  ['it got through a third', 6, ['c', 'ignored']],
  ['it got after the store was opened again', 0, ['b']],
] as const)('a purge keeps and names the old name of a moved file, whose new name %s', async ([, seconds, names]) => {
  const { clock, tree: first } = await withFile();
  first.write('.yoreignore', 'ignored');
  clock.pass(seconds * SECOND);
  const tree = seconds ? first : await first.reopen();
  names.forEach((name, i) => tree.move(names[i - 1] ?? 'a', name));
  const purged = names.at(-1)!;
  tree.remove(purged);
  const kept = ['a', ...names.slice(0, -1)].map((path) => ({ path, reason: 'same' }));
  for (const dryRun of [true, false]) {
    const report = await tree.volume.purge(purged, { dryRun });
    expect(report.versions).toBe(purged === 'b' ? 1 : 0);
    if (!dryRun) expect(report.kept).toEqual(kept);
  }
  expect(tree.past('a')).toEqual(['text']);
});

it('a purge does not name the copies of what the purged file still holds', async () => {
  const { tree } = await withFile();
  for (const text of ['clean', 'secret', 'clean']) tree.write('e', text);
  tree.write('unrelated', 'clean');
  tree.move('e', 'f');
  expect((await tree.volume.purge('f')).kept).toEqual([
    { path: 'e', reason: 'same' },
    { path: 'f', reason: 'current' },
  ]);
});

it('shows where each rename of a folder went, also once it has its first name again', async () => {
  const tree = await Tree.open();
  tree.mkdir('src');
  tree.write('src/f', 'x');
  await tree.volume.history.tag('before');
  tree.move('src', 'lib');
  tree.move('lib', 'app');
  await tree.volume.history.restore('', { at: 'before' });
  expect((await log(tree)).slice(2)).toEqual(['renamed src lib', 'renamed lib app', 'renamed app src']);
});
