/** The push at an unmount. */
import { messageOf } from '../errors.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Remotes } from './remotes.js';

/** Well within the 90 seconds that systemd gives a service to stop. */
const LIMIT_MS = 30_000;

/**
 * Pushes to each remote that is behind, and returns a notice for each that still is. A push may still be under way
 * then, so stop `remotes` next.
 */
export async function sendLastSaves(volume: VolumeApi, remotes: Remotes, limitMs = LIMIT_MS): Promise<string[]> {
  const behind = (): string[] => remotes.status().flatMap(({ url, unpushed }) => (unpushed > 0 ? [url] : []));
  volume.pendingSaves.saveOpenFiles();
  const failures = new Map<string, string>();
  const pushes = behind().map(async (url) => {
    failures.set(url, `It took more than ${limitMs / 1000} seconds.`);
    try {
      const { damaged } = await remotes.push(url, { skipsCollection: true });
      if (damaged > 0) failures.set(url, 'Some versions could not be read here.');
      else failures.delete(url);
    } catch (error) {
      failures.set(url, messageOf(error).split('\n')[0]!);
    }
  });
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([Promise.all(pushes), new Promise((resolve) => (timer = setTimeout(resolve, limitMs)))]);
  clearTimeout(timer);
  return Array.from(failures, ([url, failure]) => `The last saves could not be sent to ${url}. ${failure}`);
}
