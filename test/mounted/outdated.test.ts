/** Between a change that did not come through the kernel, such as a restore, and the notice of it. */
import { mkdir } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { mount } from '../../src/fuse/mount.js';
import { newSandbox } from '../support/sandbox.js';
import { Tree } from '../support/stores.js';

test('a program opens a new file that the kernel still takes for missing', async () => {
  const [tree, sandbox] = [await Tree.open(), newSandbox()];
  const mountPoint = sandbox.path('mnt');
  const logged: string[] = [];
  await mkdir(mountPoint);
  const options = { mountPoint, source: tree.folder, readOnly: false, allowOther: false };
  const mounted = await mount(tree.fs, { ...options, driver: 'kernel', log: (line) => logged.push(line) });
  sandbox.defer(() => mounted.unmount());

  await sandbox.sh('test ! -e mnt/log');
  tree.write('log', 'restored');
  expect(await sandbox.sh('printf " and added" >> mnt/log; cat mnt/log')).toBe('restored and added');
  expect(logged).toEqual([]);
});
