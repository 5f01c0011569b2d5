/**
 * A mark is a number that a process passes on to all its descendants, even to those that outlive it or start a session
 * of their own. It is kept as the soft limit on file locks, which Linux has not enforced since 2.4. An environment
 * variable would not do: programs clear those, and reading another's can block on a page fault that we must serve.
 */
import { randomInt } from 'node:crypto';
import { readProc } from './processes.js';

const RLIMIT_LOCKS = 10;
/** Far more than any real limit. */
const LEAST_MARK = 2 ** 40;

/** A process's mark. 0 if it has none, and undefined if it is gone. */
export function markOf(pid: number): number | undefined {
  const limit = /^Max file locks\s+(\S+)/m.exec(readProc(`${pid}/limits`))?.[1];
  return limit === undefined ? undefined : Number(limit) >= LEAST_MARK ? Number(limit) : 0;
}

/** Gives this process a new mark, and returns the mark that it then has. That is 0 if a hard limit forbids one. */
export async function markOwnProcess(): Promise<number> {
  try {
    const { declare } = await import('./libc.js');
    const limits = new BigUint64Array(2);
    declare('int getrlimit(int resource, void *limits)')(RLIMIT_LOCKS, limits);
    const mark = randomInt(LEAST_MARK, 2 ** 47);
    limits[0] = BigInt(mark);
    declare('int setrlimit(int resource, void *limits)')(RLIMIT_LOCKS, limits);
    return mark;
  } catch {
    return 0;
  }
}
