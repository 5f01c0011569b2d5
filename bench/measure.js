import { execFileSync, spawnSync } from 'node:child_process';
import { performance } from 'node:perf_hooks';

export const [KIB, MIB, GIB] = [2 ** 10, 2 ** 20, 2 ** 30];

/** Milliseconds that `work` takes. It is awaited only if it must be, since that would show in the shortest timings. */
export async function timed(work) {
  const start = performance.now();
  const result = work();
  if (result instanceof Promise) await result;
  return performance.now() - start;
}

export const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

export function median(numbers) {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export const scaled = (full, scale, least = 1) => Math.max(least, Math.round(full * scale));

const output = (program, ...args) => execFileSync(program, args, { encoding: 'latin1', maxBuffer: Infinity });

export const diskBytes = (folder) => parseInt(output('du', '-sB1', folder));

export const fileBytes = (folder) => sum(output('find', folder, '-type', 'f', '-printf', '%s ').split(' ').map(Number));

/** Drops a folder's files from the page cache, which this way needs no privilege. They must be synced already. */
export function evict(folder) {
  output('find', folder, '-type', 'f', '-exec', 'dd', 'if={}', 'iflag=nocache', 'count=0', 'status=none', ';');
}

export const isInstalled = (program) => spawnSync('sh', ['-c', 'command -v "$0"', program]).status === 0;

export function verify(actual, expected, what) {
  if (!actual.equals(expected)) throw new Error(`${what} came back wrong`);
}
