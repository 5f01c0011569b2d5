/** Requests for backup and sync. `url` names the remote that a request is about. */
import type { Address } from '../../remote/objects/objects.js';
import type { Remotes } from '../../remote/remotes.js';
import type { Progress } from '../../async/progress.js';
import type { Handler, NoParams } from './handler.js';

export interface OfRemote {
  url: string;
}

function handler<P, R>(
  traits: Omit<Handler<P, R>, 'run'>,
  run: (remotes: Remotes, params: P, progress: Progress) => R | Promise<R>,
): Handler<P, R> {
  return { ...traits, run: async ({ services, progress }, params) => run(await services.remotes(), params, progress) };
}

const [READS, WRITES, USES_LIVE_TREE] = [{ writes: false }, { writes: true }, { writes: true, usesLiveTree: true }];

/** The key is in hexadecimal. */
export const addRemote = handler(
  WRITES,
  (remotes, { address, key, maySync }: { address: Address; key: string; maySync: boolean }) =>
    remotes.add(address, Buffer.from(key, 'hex'), maySync).then(() => true as const),
);
export const removeRemote = handler(WRITES, (remotes, { url }: OfRemote) =>
  remotes.remove(url).then(() => true as const),
);
export const remoteStatus = handler(READS, (remotes, _: NoParams) => remotes.status());
export const devices = handler(READS, (remotes, { url }: OfRemote) => remotes.devices(url));
export const push = handler(USES_LIVE_TREE, (remotes, { url }: OfRemote, progress) => remotes.push(url, { progress }));
export const pull = handler(USES_LIVE_TREE, (remotes, { url }: OfRemote, progress) => remotes.pull(url, progress));
export const collect = handler(WRITES, (remotes, { url, retire }: OfRemote & { retire?: string }) =>
  remotes.collect(url, retire),
);
export const checkRemote = handler(READS, (remotes, { url }: OfRemote, progress) => remotes.check(url, progress));
export const repairRemote = handler(WRITES, (remotes, { url }: OfRemote, progress) => remotes.repair(url, progress));
export const changePassphrase = handler(READS, (remotes, { url, passphrase }: OfRemote & { passphrase: string }) =>
  remotes.changePassphrase(url, passphrase).then(() => true as const),
);
export const upgradeRemote = handler(WRITES, (remotes, { url, dryRun }: OfRemote & { dryRun: boolean }) =>
  remotes.upgrade(url, { dryRun }),
);
