import { constants } from 'node:os';
import { codeOf, messageOf, YoreError, type Log } from '../errors.js';

export const ERRNO = constants.errno;

const NUMBERS = new Map<string, number>(Object.entries(ERRNO));

/**
 * The errors of the store's disk that reach the caller. Others, such as ENOENT, would mislead about the caller's file.
 */
const PASSED_ON = new Set(['ENOSPC', 'EDQUOT']);

/** The (positive) errno that answers a failed request. An unexpected error becomes EIO and one line in the log. */
export function errnoFor(error: unknown, request: string, log: Log): number {
  const code = codeOf(error) ?? '';
  const errno = error instanceof YoreError || PASSED_ON.has(code) ? NUMBERS.get(code) : undefined;
  if (errno !== undefined) return errno;
  const unforeseen = error instanceof Error && !(error instanceof YoreError);
  const detail = (unforeseen && error.stack) || messageOf(error);
  log(`${request} failed: ${detail.replace(/\s*\n\s*/g, ' ')}`);
  return ERRNO.EIO;
}
