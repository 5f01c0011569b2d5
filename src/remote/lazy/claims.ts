/**
 * What keeps evicted contents on a remote. A collection by any device, of any release, keeps what the devices' images
 * name. So a store claims a content by having a version of it in its own complete image.
 */
import { createHash } from 'node:crypto';
import type { VersionedContent } from '../../volume/api/types.js';
import { keyOf } from '../format/records.js';
import type { RemoteState } from '../state/remote-state.js';

/**
 * This counter is 0 until the store leaves a content on the remote, and from then on 1 more than the number of
 * contents that no push has claimed yet. It goes by the URL, so that it outlives the remote's other records.
 */
const counterOf = ({ url }: RemoteState): string =>
  `claims${createHash('sha256').update(url).digest('hex').slice(0, 12)}`;

/** Whether the store has left contents on this remote. */
export function reliesOn(remoteState: RemoteState): boolean {
  const { records, evictions } = remoteState.volume;
  return evictions.bytes > 0 && records.counter(counterOf(remoteState)) > 0;
}

/** Notes that the store relies on this remote, for `unclaimed` more contents that its image lacks. */
export function noteReliance(remoteState: RemoteState, unclaimed = 0): void {
  const [{ records }, counter] = [remoteState.volume, counterOf(remoteState)];
  records.setCounter(counter, Math.max(1, records.counter(counter)) + unclaimed);
}

/** Call it before a push, and call the function that it returns once the push has succeeded. */
export function beginClaim(remoteState: RemoteState): () => void {
  const [{ records }, counter] = [remoteState.volume, counterOf(remoteState)];
  const unclaimed = records.counter(counter) - 1;
  return () => void (unclaimed > 0 && records.count(counter, -unclaimed));
}

/** Whether the remote has an image of this device under its present id, and no push has been left half done. */
export function hasCompleteImage({ record, volume, subscription }: RemoteState): boolean {
  return (
    record.confirmed.length > 0 &&
    !record.unfinished.includes(record.device) &&
    volume.changes.isSubscribed(record.node) &&
    !subscription.has({ kind: 'everything' })
  );
}

/** Whether evicted contents rest on other devices' images, as after a lazy clone or a new device id, until a push. */
export function needsClaim(remoteState: RemoteState): boolean {
  if (!reliesOn(remoteState)) return false;
  return remoteState.volume.records.counter(counterOf(remoteState)) > 1 || !hasCompleteImage(remoteState);
}

/** The blob id of a content, if the image has a version of it. It holds only while `hasCompleteImage` does. */
export function claimedId(remoteState: RemoteState, { content, versions }: VersionedContent): Buffer | undefined {
  const { subscription, volume } = remoteState;
  const id = remoteState.idOf(content);
  const isSent = ({ archive, number }: VersionedContent['versions'][number]): boolean =>
    volume.historyRecords.archives.get(archive, number)?.content === content &&
    !subscription.has({ kind: 'version', archive, number });
  return id && remoteState.index().get(keyOf(id)) && versions.some(isSent) ? id : undefined;
}

/** Whether the remote may have a blob. Until the store has pushed under its present id, its index may be partial. */
export function mayHave(remoteState: RemoteState, id: Buffer): boolean {
  return remoteState.record.confirmed.length === 0 || remoteState.index().get(keyOf(id)) !== undefined;
}
