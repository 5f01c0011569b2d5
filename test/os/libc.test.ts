import { constants } from 'node:os';
import koffi from 'koffi';
import { expect, onTestFinished, test, vi } from 'vitest';
import { errnoError, errnoName } from '../../src/os/errno.js';
import { lockIfFree } from '../../src/os/file-calls.js';
import { declare, declareAsync } from '../../src/os/libc.js';

test('a call that the C library lacks fails with ENOSYS', () => {
  expect(declare('int no_such_call(int)')).toThrow(expect.objectContaining({ code: 'ENOSYS' }));
});

test('a file system with no lock service grants the lock', () => {
  const errno = vi.spyOn(koffi, 'errno').mockReturnValue(constants.errno.ENOLCK);
  onTestFinished(() => errno.mockRestore());
  expect(lockIfFree(-1)).toBe(true);
});

test('a call on the thread pool fails in the same ways', async () => {
  await expect(declareAsync('int no_such_call(int)')(0)).rejects.toMatchObject({ code: 'ENOSYS' });
  await expect(declareAsync('int fsync(int)')(-1)).rejects.toMatchObject({ code: 'EBADF' });
  expect(() => declare('int fsync(int)')(-1)).toThrow(expect.objectContaining({ code: 'EBADF' }));
  await expect(declareAsync('int getpid()')()).resolves.toBe(process.pid);
});

test('an errno with two names gets the usual one, and one with none is still reported', () => {
  const { EWOULDBLOCK, EOPNOTSUPP } = constants.errno;
  expect([EWOULDBLOCK, EOPNOTSUPP, 4000].map(errnoName)).toEqual(['EAGAIN', 'ENOTSUP', 'errno 4000']);
  expect(errnoError(4000).code).toBe('EIO');
});
