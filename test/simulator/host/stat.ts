/** What `stat` says of plain files ends up in the store, so the inode numbers and times in it must repeat too. */
import fs, { type BigIntStats } from 'node:fs';
import { replace } from './replace.js';
import type { Scheduler } from './scheduler.js';

const NANOS_A_MS = 1_000_000n;
/** Times from about now were given by the real kernel. All others were set by the simulation. */
const REAL_UNTIL_NS = BigInt(Date.now() + 365 * 86_400_000) * NANOS_A_MS;

interface Seen {
  readonly ino: bigint;
  readonly birthtimeNs: bigint;
  ctimeNs: bigint;
  attributes: string;
}

const seenBy = new WeakMap<Scheduler, Map<string, Seen>>();

/** A file is born when it is first seen, and its ctime moves on when it is seen to have changed. */
function falsify(scheduler: Scheduler, stats: BigIntStats): BigIntStats {
  const files = seenBy.get(scheduler) ?? seenBy.set(scheduler, new Map()).get(scheduler)!;
  const now = BigInt(Date.now()) * NANOS_A_MS;
  const key = `${stats.ino} ${stats.birthtimeNs}`;
  const seen = files.get(key) ?? { ino: BigInt(files.size + 1), birthtimeNs: now, ctimeNs: now, attributes: '' };
  files.set(key, seen);
  const mtimeNs = stats.mtimeNs < REAL_UNTIL_NS ? seen.birthtimeNs : stats.mtimeNs;
  const attributes = `${stats.mode} ${stats.size} ${stats.nlink} ${mtimeNs}`;
  if (attributes !== seen.attributes)
    Object.assign(seen, { attributes, ctimeNs: now === seen.ctimeNs ? now + 1n : now });
  // The product remembers open databases by device and inode. A new process must not find those of a killed one.
  const dev = BigInt(scheduler.owner.id);
  return Object.assign(stats, { dev, ino: seen.ino, birthtimeNs: seen.birthtimeNs, ctimeNs: seen.ctimeNs, mtimeNs });
}

export function simulateStat(): void {
  for (const name of ['statSync', 'lstatSync', 'fstatSync']) {
    replace(fs, name, (scheduler, real, args) => {
      const stats = real(...args) as fs.Stats | BigIntStats | undefined;
      return stats && 'birthtimeNs' in stats ? falsify(scheduler, stats) : stats;
    });
  }
}
