import { expect, test } from 'vitest';
import { yoreMountHolding } from '../../src/cli/mounts/yore-mounts.js';
import { parseMountTable } from '../../src/os/mount-table.js';
import { isWithin, realFolder } from '../../src/cli/arguments/paths.js';
import { newSandbox } from '../support/sandbox.js';

const TABLE = parseMountTable(String.raw`20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw
31 20 0:40 / /my\040notes rw,nosuid shared:7 master:2 - fuse.yore /stores/a\134b rw,user_id=0
32 31 0:41 / /my\040notes/tmp rw - tmpfs tmpfs rw
33 20 0:40 /sub /bound rw - fuse.yore /stores/a\134b rw,user_id=0
34 20 0:42 / /covered rw - fuse.yore /stores/c rw
35 34 0:43 / /covered rw - tmpfs tmpfs rw
`);

test('a path leads to the yore mount that really holds it', () => {
  expect(yoreMountHolding('/my notes/a/b', TABLE)).toMatchObject({ mountPoint: '/my notes', source: '/stores/a\\b' });
  expect(yoreMountHolding('/bound', TABLE)).toMatchObject({ root: '/sub' });
  for (const path of ['/my notes 2', '/my notes/tmp/a', '/covered/a', '/']) {
    expect(yoreMountHolding(path, TABLE), path).toBeUndefined();
  }
});

test('a folder holds itself and what is below it, but not its namesakes', () => {
  expect(['/a', '/a/b', '/ab', '/'].map((path) => isWithin(path, '/a'))).toEqual([true, true, false, false]);
  expect(isWithin('/a', '/')).toBe(true);
});

test('real paths follow links, dangling ones too, before they apply ..', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir -p a/b; ln -s a/b deep; ln -s deep/missing dangling');
  expect(realFolder(`${sandbox.root}/deep/../x/`)).toBe(sandbox.path('a/x'));
  expect(realFolder(sandbox.path('dangling/é'))).toBe(sandbox.path('a/b/missing/é'));
});
