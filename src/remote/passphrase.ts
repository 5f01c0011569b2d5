import { replaceConfig } from './format/config-copies.js';
import { lock } from './format/config.js';
import type { Remote } from './format/remote.js';
import { identify } from './health/identity.js';

/** Seals the remote's key, which does not change, under a new passphrase. This also replaces a config that is lost. */
export async function changePassphrase(
  remote: Remote,
  url: string,
  key: Buffer,
  passphrase: string,
  cost?: number,
): Promise<void> {
  const current = await identify(remote, url);
  const format = current?.format ?? (await remote.log.lastFormat());
  await replaceConfig(remote.objects, current, await lock(key, passphrase, format, cost));
}
