/**
 * Preloaded into a daemon, kills it just before one chosen change to its disk. Counting starts once the file named by
 * $DIE_AT exists, which holds the number of changes to let pass.
 */
import { existsSync, readFileSync } from 'node:fs';
import { realDisk } from '../../dist/store/disk.js';

let passed = 0;

/** The calls that change nothing. */
const READS = ['open', 'space'];

for (const call of Object.keys(realDisk).filter((name) => !READS.includes(name))) {
  const real = realDisk[call];
  realDisk[call] = (...args) => {
    const fuse = process.env.DIE_AT;
    if (existsSync(fuse) && passed++ === Number(readFileSync(fuse, 'utf8'))) process.kill(process.pid, 'SIGKILL');
    return real(...args);
  };
}
