import type { RemoteSource } from '../../archive/views/evicted.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import type { FetcherOptions } from './fetcher.js';

/** Lets a volume read its evicted contents. The code for that is loaded only once one is read. */
export function readFromRemotes(volume: VolumeApi, options: FetcherOptions = {}): void {
  volume.contents.evicted.loadSource = async (): Promise<RemoteSource> =>
    new (await import('./fetcher.js')).Fetcher(volume, options);
}
