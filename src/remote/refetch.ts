/** Downloads damaged contents again from the store's remotes, for a repair. */
import { damageIn } from '../archive/verifier.js';
import { messageOf, YoreError } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { DamagedContent } from '../volume/api/types.js';
import { redirect } from '../archive/redirect.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { Catalog, retryAfterCollection } from './catalog.js';
import { keyOf } from './format/records.js';
import { Remote } from './format/remote.js';
import { download } from './state/download.js';
import { RemoteState } from './state/remote-state.js';
import { openObjects } from './objects/address.js';
import type { Address, Objects } from './objects/objects.js';

export type Connect = (address: Address) => Promise<Objects>;

/**
 * Returns the blob id of a damaged content. The store's own record of that id may be damaged too, and then the id comes
 * from this device's image on the remote. A store that has lost its latest changes reuses their version numbers, so the
 * time and the size must match as well.
 */
function idOf(
  remoteState: RemoteState,
  catalog: Catalog,
  { content, holder, damage }: DamagedContent,
): Buffer | undefined {
  const { contents, historyRecords } = remoteState.volume;
  const noted = unlessDamaged(() => remoteState.idOf(content));
  if (noted || damage.version === undefined) return noted;
  const { time } = unlessDamaged(() => historyRecords.archives.get(holder, damage.version!)) ?? {};
  const versions = catalog.images.get(remoteState.record.device)?.versionsOf(holder);
  const id = versions?.find(
    ({ number, version }) => version && number === damage.version && version.time === time,
  )?.content;
  const size = unlessDamaged(() => contents.find(content))?.data.length;
  return id && (size === undefined || size === catalog.blobs.get(keyOf(id))?.size) ? id : undefined;
}

/**
 * Returns the contents that were fetched. Throws if a remote cannot be reached, since the repair would otherwise
 * discard contents that the remote may have.
 */
export async function refetch(
  volume: VolumeApi,
  damaged: readonly DamagedContent[],
  connect: Connect = openObjects,
): Promise<Set<number>> {
  const fetched = new Set<number>();
  const slicer = new TimeSlicer(volume.store);
  for (const remoteState of unlessDamaged(() => RemoteState.all(volume)) ?? []) {
    if (damaged.every(({ content }) => fetched.has(content))) break;
    const remote = new Remote(await connect(remoteState.address), remoteState.record.key);
    remote.indexParent = volume.store.folder;
    try {
      const catalog = await Catalog.read(remote);
      for (const found of damaged) {
        const id = idOf(remoteState, catalog, found);
        if (fetched.has(found.content) || !id || !catalog.blobs.has(keyOf(id))) continue;
        const keep = (sound: number): void => redirect(volume.contents, found.content, sound);
        const fetch = (): Promise<number> => download(volume, catalog.reader, id, { slicer, keep });
        const problem = await damageIn(() => retryAfterCollection(remote, catalog, fetch));
        if (problem) volume.store.log(`a content could not be fetched from ${remoteState.url}: ${problem}`);
        else fetched.add(found.content);
      }
    } catch (cause) {
      const advice = 'Nothing was discarded. Try again when it answers, or add --offline to do without it.';
      throw new YoreError('UNREACHABLE', `${remoteState.url}: ${messageOf(cause).split('\n')[0]}\n${advice}`, {
        cause,
      });
    } finally {
      await remote.close();
    }
  }
  return fetched;
}
