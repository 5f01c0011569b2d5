import { expect, test } from 'vitest';
import { MAX_LINKS } from '../../src/volume/limits.js';
import { ME, Tree } from '../support/stores.js';

test('a file takes links up to the limit, and no more', async () => {
  const tree = await Tree.open();
  // Scratch names have no history, which keeps this short.
  tree.write('0~', 'shared');
  const [ino, root] = [tree.ino('0~'), tree.ino('')];
  for (let links = 1; links < MAX_LINKS; links++) {
    await tree.fs.stall;
    tree.fs.link(ino, root, `${links}~`, ME);
  }
  expect(() => tree.fs.link(ino, root, 'extra', ME)).toThrow(expect.objectContaining({ code: 'EMLINK' }));
  expect(tree.fs.getattr(ino).nlink).toBe(MAX_LINKS);
});
