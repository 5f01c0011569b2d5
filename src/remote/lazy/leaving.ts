/** The guards against giving up the only copy of an evicted content. */
import { evict } from '../../archive/storage-forms.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { YoreError } from '../../errors.js';
import { Catalog, deviceName } from '../catalog.js';
import type { Replica } from '../state/replica.js';
import { RemoteState } from '../state/remote-state.js';
import { claimedId, hasCompleteImage, mayHave, noteReliance, reliesOn } from './claims.js';

/**
 * Call it before a remote is forgotten. Evicted contents that another remote has too are pointed at that one. If any
 * others are left, it throws unless `force` is set.
 */
export async function leave(remoteState: RemoteState, slicer: TimeSlicer, force = false): Promise<void> {
  const { volume, url } = remoteState;
  const { contents, evictions } = volume;
  if (!reliesOn(remoteState)) return;
  const others = RemoteState.all(volume).filter((other) => other.url !== url);
  const elsewhere = new Set<number>();
  for (const found of await evictions.evicted(slicer)) {
    await slicer.pause();
    const { content } = found;
    const id = contents.evictedId(content);
    const copies = others.filter((other) => hasCompleteImage(other) && claimedId(other, found));
    const home = copies.find((other) => id && other.idOf(content)?.equals(id)) ?? copies[0];
    if (!id || !home) continue;
    noteReliance(home);
    evict(contents, content, home.idOf(content)!, contents.get(content).tally.holes);
    elsewhere.add(content);
  }
  let count = 0;
  for await (const content of evictions.all(slicer)) {
    const id = contents.evictedId(content);
    if (!id || elsewhere.has(content)) continue;
    // A content that was evicted to another remote has another id here, and that remote may have lost it since.
    if (mayHave(remoteState, id) || mayHave(remoteState, remoteState.idOf(content) ?? id)) count++;
  }
  if (count === 0) return;
  const problem = `${url} has the only copy of ${count} ${count === 1 ? 'version' : 'versions'}`;
  if (force) return volume.store.log(`${problem}. They cannot be read unless it is added again.`);
  const unlimit = volume.config.localSize === undefined ? '' : "'yore config local-size off' and ";
  const advice =
    `Bring them back first by running ${unlimit}'yore fetch' in the volume's top folder, or push to another remote. ` +
    "After 'yore remote remove --force' they cannot be read until it is added again.";
  throw new YoreError('EBUSY', `${problem}.\n${advice}`);
}

/** Throws if the device that `name` gives has said that it keeps some versions only on this remote. */
export async function checkMayRetire({ remote, remoteState }: Replica, name: string): Promise<void> {
  const { device } = (await Catalog.readImages(remote)).imageOf(name);
  if (!device.evicts || device.id === remoteState.record.device) return;
  const problem = `${deviceName(device.id)} (${device.label}) keeps some of its versions only on this remote.`;
  const advice = "If it is still in use, run 'yore fetch' and 'yore push' there first. If it is gone, add --force.";
  throw new YoreError('EBUSY', `${problem} Retiring it would erase them.\n${advice}`);
}
