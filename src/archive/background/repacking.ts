import type { Pack } from '../views/packs.js';
import { effortFor } from './packer.js';

/** Packs below this size are merged. No effort fills packs to less. */
const SMALL_BYTES = 96 * 1024;
/** Small packs are merged once there are this many of about one size, so each byte moves only a few times. */
const MERGED_AT = 6;

export interface Choice {
  /** How many bytes wait to be packed anyway. */
  readonly looseBytes: number;
  readonly liveShare: number;
  /** Whether to merge small packs however few they are. */
  readonly mergeAll: boolean;
  /** Whether to repack those whose brotli quality is below what `effortFor` gives for the whole store. */
  readonly upgrade: boolean;
}

/** Chooses the packs to make again: those with dead space, small ones, and those of low quality. */
export function worthRepacking(
  packs: readonly [number, Pack][],
  { looseBytes, liveShare, mergeAll, upgrade }: Choice,
): [number, Pack][] {
  const { quality, packBytes } = effortFor(packs.reduce((sum, [, pack]) => sum + pack.liveBytes, looseBytes));
  const chosen = packs.filter(
    ([, pack]) => pack.liveBytes < pack.bytes * liveShare || (upgrade && pack.quality < quality),
  );
  const taken = new Set(chosen);
  // A pack that would come out no larger must not count as small, or every round would make it again.
  const smallBytes = upgrade ? Math.max(SMALL_BYTES, packBytes / 3) : SMALL_BYTES;
  const small = packs.filter((entry) => !taken.has(entry) && !entry[1].crowded && entry[1].bytes < smallBytes);
  if (mergeAll) return chosen.length + small.length > 1 || looseBytes > 0 ? [...chosen, ...small] : chosen;
  const classOf = ([, { bytes }]: [number, Pack]): number => Math.floor(Math.log(bytes) / Math.log(MERGED_AT));
  const counts = new Map<number, number>();
  for (const entry of small) counts.set(classOf(entry), (counts.get(classOf(entry)) ?? 0) + 1);
  return [...chosen, ...small.filter((entry) => counts.get(classOf(entry))! >= MERGED_AT)];
}
