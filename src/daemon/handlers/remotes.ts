/** Requests for backup and sync. `url` names the remote that a request is about. */
import type { Address } from '../../remote/objects/objects.js';
import type { Remotes } from '../../remote/remotes.js';
import type { Progress } from '../../async/progress.js';
import { withRoomyHeap } from '../engine.js';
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

/** For a request after which there may be old versions to evict, or evicted ones to claim. */
function withUpkeep<P, R>({ run, ...traits }: Handler<P, R>): Handler<P, R> {
  return {
    ...traits,
    async run(context, params): Promise<R> {
      const result = await run(context, params);
      await context.services.runUpkeep();
      return result;
    },
  };
}

const [READS, WRITES, USES_LIVE_TREE] = [{ writes: false }, { writes: true }, { writes: true, usesLiveTree: true }];

/** The key is in hexadecimal. */
export const addRemote = handler(
  WRITES,
  (
    remotes,
    { address, key, maySync, takeOver }: { address: Address; key: string; maySync: boolean; takeOver?: boolean },
  ) => remotes.add(address, Buffer.from(key, 'hex'), maySync, takeOver).then(() => true as const),
);
export const removeRemote = handler(WRITES, (remotes, { url, force }: OfRemote & { force?: boolean }) =>
  remotes.remove(url, force).then(() => true as const),
);
export const remoteStatus = handler(READS, (remotes, _: NoParams) => remotes.status());
export const devices = handler(READS, (remotes, { url }: OfRemote) => remotes.devices(url));
export const push = withUpkeep(
  handler(USES_LIVE_TREE, (remotes, { url }: OfRemote, progress) =>
    withRoomyHeap(() => remotes.push(url, { progress })),
  ),
);
export const pull = withUpkeep(
  handler(USES_LIVE_TREE, (remotes, { url }: OfRemote, progress) => withRoomyHeap(() => remotes.pull(url, progress))),
);
export const collect = handler(
  WRITES,
  (remotes, { url, retire, force }: OfRemote & { retire?: string; force?: boolean }) =>
    remotes.collect(url, retire, force),
);
export const checkRemote = handler(READS, (remotes, { url }: OfRemote, progress) => remotes.check(url, progress));
export const repairRemote = handler(WRITES, (remotes, { url }: OfRemote, progress) => remotes.repair(url, progress));
export const changePassphrase = handler(READS, (remotes, { url, passphrase }: OfRemote & { passphrase: string }) =>
  remotes.changePassphrase(url, passphrase).then(() => true as const),
);
export const upgradeRemote = handler(WRITES, (remotes, { url, dryRun }: OfRemote & { dryRun: boolean }) =>
  remotes.upgrade(url, { dryRun }),
);
