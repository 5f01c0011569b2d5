/** Decides what is worth downloading to a device that has limited its store. */
import { hasKeepRule } from '../../volume/api/types.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';

/** Downloads that can be done without leave this much of the disk free, or half of a smaller disk. */
const SPARED_BYTES = 2 * 1024 ** 3;

/** One of the saves of a file that a pull brings. */
export interface IncomingSave {
  /** How many saves follow it. 0 for what the file is to hold. */
  readonly later: number;
  /** The content that the file holds here now, if it exists. */
  readonly replaces: number | undefined;
}

/** Whether `bytes` more would leave the store within its limits, and the disk with plenty of room. */
export function hasRoomFor({ config, store }: VolumeApi, bytes: number): boolean {
  const limit = Math.min(config.localSize ?? Infinity, config.maxSize ?? Infinity);
  const { free, total } = store.reserve.space();
  if (total > 0 && free - bytes < Math.min(SPARED_BYTES, total / 2)) return false;
  return limit === Infinity || store.storedBytes() + bytes <= limit;
}

/** What a pull does with a save that the store lacks: `download` it, `leave` it on the remote, or `skip` it. */
export function planFor(
  volume: VolumeApi,
  { later, replaces }: IncomingSave,
  bytes: number,
): 'download' | 'leave' | 'skip' {
  const { config, contents, evictions } = volume;
  if (later === 0) {
    const wasFetched = replaces !== undefined && contents.isLocal(replaces);
    return !evictions.isLazy || (wasFetched && hasRoomFor(volume, bytes)) ? 'download' : 'leave';
  }
  // The saves of one pull are all stamped now, so of the rules only `keep-last` and `keep-within` keep an earlier one.
  if (hasKeepRule(config) && config.keepWithin === undefined && later >= (config.keepLast ?? 1)) return 'skip';
  if (evictions.isLazy) return 'leave';
  return !evictions.isLimited || hasRoomFor(volume, bytes) ? 'download' : 'leave';
}
