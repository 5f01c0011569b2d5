/** Finds the evicted contents that a remote should have and does not. Nothing in the store can stand in for those. */
import type { TimeSlicer } from '../../async/time-slicer.js';
import { unlessDamaged } from '../../store/damage.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import { keyOf } from '../format/records.js';
import { RemoteState } from '../state/remote-state.js';
import type { RemoteProblem } from '../verification.js';
import { reliesOn } from './claims.js';

const PROBLEM = 'This device had left it on the remote, which no longer has it.';

/** What this device left on a remote, and neither that remote `has` nor another is known to have. */
export async function missingFrom(
  remoteState: RemoteState,
  has: (id: Buffer) => boolean,
  slicer: TimeSlicer,
): Promise<RemoteProblem[]> {
  if (!reliesOn(remoteState)) return [];
  const { volume, url } = remoteState;
  const { contents, evictions } = volume;
  const others = RemoteState.all(volume).filter((other) => other.url !== url);
  const isMissing = (content: number): boolean => {
    const id = contents.evictedId(content);
    if (!id) return false;
    const idsOn = (state: RemoteState): Buffer[] => [id, unlessDamaged(() => state.idOf(content)) ?? id];
    const lists = (state: RemoteState): boolean =>
      idsOn(state).some((one) => unlessDamaged(() => state.index().get(keyOf(one))));
    return !idsOn(remoteState).some(has) && !others.some(lists);
  };
  const missing: RemoteProblem[] = [];
  const versioned = new Set<number>();
  for (const { content, versions } of await evictions.evicted(slicer)) {
    versioned.add(content);
    if (isMissing(content))
      for (const { path, number } of versions) missing.push({ path, version: number, problem: PROBLEM });
    await slicer.pause();
  }
  if (evictions.mayHaveStrays)
    for await (const content of evictions.all(slicer))
      if (!versioned.has(content) && isMissing(content)) missing.push({ path: '', problem: PROBLEM });
  return missing;
}

/** Whether the store's own records say that some evicted content is on no remote. */
export async function hasMissing({ contents, evictions }: VolumeApi, slicer: TimeSlicer): Promise<boolean> {
  if (evictions.bytes === 0) return false;
  for await (const content of evictions.all(slicer)) if (await contents.evicted.isMissing(content)) return true;
  return false;
}
