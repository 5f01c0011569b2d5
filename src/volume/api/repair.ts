import { type RepairOptions, type RepairReport, repairStore as repairWith } from '../check/repair.js';
import type { PlainSource as PlainSourceOf, Sources } from '../check/sources.js';
import { Flusher } from '../flush.js';
import type { Parts } from '../parts.js';
import { VolumeApi } from './volume-api.js';

/** The plain copy, as a source of good bytes. */
export type PlainSource = PlainSourceOf<VolumeApi>;

/** Checks a store that is not open and, if it is damaged, salvages what it can from the store and from `options`. */
export function repairStore(
  storePath: string,
  { plainCopy, refetch, ...options }: Pick<RepairOptions, 'log' | 'progress'> & Sources<VolumeApi> = {},
): Promise<RepairReport> {
  const api = (parts: Parts): VolumeApi => new VolumeApi(new Flusher(parts));
  return repairWith(storePath, {
    ...options,
    refetch: refetch && ((parts, damaged) => refetch(api(parts), damaged)),
    plainCopy: plainCopy && {
      refetch: (parts, damaged) => plainCopy.refetch(api(parts), damaged),
      keepTrusting: (parts, begin) => plainCopy.keepTrusting(api(parts), begin),
      beforeDiscarding: (parts, damaged) => plainCopy.beforeDiscarding(api(parts), damaged),
      reimport: (parts) => plainCopy.reimport(api(parts)),
    },
  });
}
