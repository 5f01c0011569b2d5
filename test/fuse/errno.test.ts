import { describe, expect, it } from 'vitest';
import { YoreError } from '../../src/errors.js';
import { ERRNO, errnoFor } from '../../src/fuse/errno.js';

function nodeError(code: string): Error {
  return Object.assign(new Error(code), { code });
}

function outcomeOf(error: unknown): { errno: number; lines: string[] } {
  const lines: string[] = [];
  return { errno: errnoFor(error, 'READ', (line) => lines.push(line)), lines };
}

describe('the answer to a failed request', () => {
  it('is the errno that the volume chose, or that of a full disk, with nothing logged', () => {
    expect(outcomeOf(new YoreError('EROFS'))).toEqual({ errno: ERRNO.EROFS, lines: [] });
    expect(outcomeOf(nodeError('ENOSPC'))).toEqual({ errno: ERRNO.ENOSPC, lines: [] });
    expect(outcomeOf(nodeError('EDQUOT'))).toEqual({ errno: ERRNO.EDQUOT, lines: [] });
  });

  it.each([new YoreError('DAMAGED'), nodeError('ENOENT'), new TypeError('two\nlines'), 'not an error'])(
    'is EIO and one line in the log for %s',
    (error) => {
      const { errno, lines } = outcomeOf(error);
      expect(errno).toBe(ERRNO.EIO);
      expect(lines).toEqual([expect.stringMatching(/^READ failed: [^\n]+$/)]);
    },
  );
});
