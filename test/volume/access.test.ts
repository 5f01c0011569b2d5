import { expect, test } from 'vitest';
import { ME, Tree } from '../support/stores.js';

test.for([0o640, 0o604])('a caller whose groups cannot be learnt gets no benefit of the doubt (%i)', async (mode) => {
  const tree = await Tree.open();
  const stranger = { uid: ME.uid + 1, gid: ME.gid + 1, pid: 0 };
  tree.write('file', 'text');
  expect(tree.read('.versions/file/1', stranger).toString()).toBe('text');
  tree.chmod('file', mode);
  expect(() => tree.read('.versions/file/1', stranger)).toThrow(expect.objectContaining({ code: 'EACCES' }));
});
