import { constants } from 'node:os';
import koffi from 'koffi';
import { expect, onTestFinished, test, vi } from 'vitest';
import { declare, lockIfFree } from '../../src/os/file-calls.js';

test('a call that the C library lacks fails with ENOSYS', () => {
  expect(declare('int no_such_call(int)')).toThrow(expect.objectContaining({ code: 'ENOSYS' }));
});

test('a file system with no lock service grants the lock', () => {
  const errno = vi.spyOn(koffi, 'errno').mockReturnValue(constants.errno.ENOLCK);
  onTestFinished(() => errno.mockRestore());
  expect(lockIfFree(-1)).toBe(true);
});
