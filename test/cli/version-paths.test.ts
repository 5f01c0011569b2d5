/** Commands that are given a path under `.versions`. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { call } from '../../src/daemon/client.js';
import { refusal, Sandbox } from '../support/sandbox.js';

let sandbox: Sandbox;
let store: string;
let listed: string;

beforeAll(async () => {
  sandbox = new Sandbox();
  ({ store } = await sandbox.json<{ store: string }>('mount', 'v'));
  listed = await sandbox.sh(`cd v; mkdir d; echo one > f; echo in > d/1; echo at > d/@monday
    yore tag monday > /dev/null; echo two > f; echo three > f; echo new > g; rm -r d; ls .versions/f | head -1`);
});
afterAll(async () => {
  await sandbox.attempt('unmount', 'v');
  await sandbox.dispose();
});

test('every spelling leads to its file and version', async () => {
  const at = (await call(store, 'moments', {})).tags[0]!.moment;
  const cases: [string, string, object?][] = [
    ['.versions', ''],
    ['.versions/f', 'f'],
    ['.versions/f/2', 'f', { version: 2 }],
    [`.versions/f/${listed}`, 'f', { version: 1 }],
    ['.versions/f/latest', 'f', { version: 3 }],
    ['.versions/f/previous', 'f', { version: 2 }],
    ['.versions/d/1', 'd/1'],
    ['.versions/d/1/1', 'd/1', { version: 1 }],
    ['d/.versions/1/latest', 'd/1', { version: 1 }],
    ['.versions/d/@monday', 'd/@monday'],
    ['.versions/@monday', '', { at }],
    ['.versions/@monday/d/1', 'd/1', { at }],
    ['.versions/@now/f', 'f', { at: expect.any(Number) as number }],
  ];
  for (const [given, path, when] of cases) {
    const resolved = await call(store, 'resolvePath', { path: given });
    expect([resolved.path, resolved.when], given).toEqual([path, when]);
  }
  for (const path of ['.versions/f/9', '.versions/f/000001_wrong', '.versions/@monday/g', '.versions/@now/d/1'])
    await expect(call(store, 'resolvePath', { path }), path).rejects.toMatchObject({ code: 'ENOENT' });
});

test('a second version is a usage error, and purge erases no more than the path names', async () => {
  for (const words of [
    ['restore', 'v/.versions/f/1', '--version', '2'],
    ['export', 'v/.versions/@monday', 'out', '--at', 'now'],
    ['diff', 'v/.versions/f/1', '2', '3'],
    ['diff', 'v/f', 'v/.versions/g/1'],
    ['purge', '--yes', 'v/.versions/f/1'],
    ['purge', '--yes', 'v/.versions/@monday'],
  ])
    expect(refusal(await sandbox.attempt(...words), 2)).toContain('version');
  expect(await sandbox.json('log', 'v/.versions/f/1')).toMatchObject({ path: 'f', versions: { length: 3 } });
});

test('diff and why take the path of a version', async () => {
  expect(await sandbox.sh('cd v; yore diff .versions/f/1 .versions/f/previous')).toMatch(/-one\n\+two$/);
  expect(await sandbox.sh('cd v/.versions/f; yore diff 2 ../../f')).toMatch(/-two\n\+three$/);
  expect(await sandbox.yore('why', 'v/.versions/@monday/f')).toMatch(/^f, version 1\n/);
});

test('grep and find search only what the path names', async () => {
  expect(await sandbox.yore('grep', '.', 'v/.versions/f/2')).toBe('f:2:two\n');
  expect(await sandbox.yore('grep', 'n', 'v/.versions/@monday')).toBe('d/1:1:in\nf:1:one\n');
  expect(await sandbox.yore('find', '?', 'v/.versions/@monday')).toBe('d/  (deleted)\nd/1  (deleted)\nf\n');
});

test('restore --from takes the path of a version', async () => {
  const script = `export YORE_PASSPHRASE=secret; { yore remote add v "$PWD/remote"; yore push v
    yore restore .versions/d/1/1 --from "$PWD/remote"; } > /dev/null; cat 1`;
  expect(await sandbox.sh(script)).toBe('in');
});

test('the paths work with no mount, also for the commands that read plain files', async () => {
  await sandbox.yore('unmount', 'v');
  const script = `mkdir tmp; export TMPDIR=$PWD/tmp
    yore extract v/.versions/f/1 2 - | yore delta apply v/.versions/f/1 - -
    yore copy v/.versions/@monday/ copied > /dev/null; cat copied/f copied/d/1; ls tmp`;
  expect(await sandbox.sh(script)).toBe('two\none\nin');
  const { undo, steps } = await sandbox.json('restore', 'v/.versions/f/1');
  expect(steps).toMatchObject([{ action: 'update', path: 'f' }]);
  expect(undo).toContain(`yore restore ${sandbox.path('v/f')} --at`);
});
