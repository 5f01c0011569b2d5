/** Settings, retention and going back on a store that is not mounted, where no background work interferes. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { refusal, Sandbox } from '../support/sandbox.js';

let sandbox: Sandbox;
let store: string;

beforeAll(async () => {
  sandbox = new Sandbox();
  ({ store } = await sandbox.json<{ store: string }>('mount', 'notes'));
  await sandbox.sh('for i in 1 2 3 4; do seq ${i}000 > notes/a; done; echo 1 > notes/b; rm notes/b');
  expect((await sandbox.json('list')).stores).toContainEqual({
    store,
    state: 'mounted',
    mountPoint: sandbox.path('notes'),
  });
  await sandbox.yore('unmount', 'notes');
});
afterAll(() => sandbox.dispose());

test('list finds a default store', async () => {
  expect((await sandbox.json('list')).stores).toContainEqual(expect.objectContaining({ store, state: 'unmounted' }));
});

test('du puts the dearest history first', async () => {
  expect(await sandbox.yore('du', 'notes')).toMatch(/ 4 {2}a\n.* 1 {2}b {2}\(deleted\)\n.* 5 {2}in all/);
});

test('restore names the store in the command that undoes it', async () => {
  const { undo } = await sandbox.json<{ undo: string }>('restore', 'b', '--store', store);
  expect(await sandbox.sh(undo)).toMatch(/^deleted {2}b\n/);
});

test('config refuses what it does not know', async () => {
  expect(refusal(await sandbox.attempt('config', 'notes', 'colour'), 2)).toContain("no setting 'colour'");
  expect(refusal(await sandbox.attempt('config', 'notes', 'keep-last', 'lots'), 2)).toContain('whole number');
});

test('a retention rule comes with a warning, and prune applies it unless the run is dry', async () => {
  expect((await sandbox.attempt('config', 'notes', 'keep-last', '2')).stderr).toContain('prune --dry-run');
  expect(await sandbox.yore('prune', 'notes', '--dry-run')).toMatch(/^a: 1-2\nWould drop 2 versions/);
  expect(await sandbox.json('prune', '--store', store)).toMatchObject({ dropped: [{ path: 'a', versions: [1, 2] }] });
  expect(await sandbox.yore('config', 'keep-last', '--unset', '--store', store)).toBe('keep-last is now off\n');
});
