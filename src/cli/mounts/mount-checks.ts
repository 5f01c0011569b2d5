/** What must hold before a daemon is started. Nothing here creates anything. */
import { accessSync, constants, existsSync, opendirSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { callDaemon } from '../../daemon/client.js';
import { PATIENCE_MS, POLL_MS } from '../../daemon/store-wait.js';
import { codeOf, YoreError } from '../../errors.js';
import { isStale, yoreMounts } from './yore-mounts.js';
import type { MountEntry } from '../../os/mount-table.js';
import { shellWord } from '../output/output.js';
import { isWithin } from '../arguments/paths.js';

/** Throws unless `store` can be mounted at `mountPoint`, clearing a stale mount on the way. Both are real paths. */
export async function makeWayForMount(mountPoint: string, store: string): Promise<void> {
  if (isWithin(store, mountPoint)) {
    const advice = 'Choose a place outside it with --store.';
    throw new YoreError('EINVAL', `The store ${store} would be inside its own mount, ${mountPoint}.\n${advice}`);
  }
  if (isWithin(mountPoint, store)) {
    const advice = 'Choose a folder outside the store, or another store with --store.';
    throw new YoreError('EINVAL', `The mount point ${mountPoint} would be inside its store, ${store}.\n${advice}`);
  }

  refuseOthersStore(store, 'Mount it as that user, or take it over for good with chown -R.');

  const here = await liveMount((mount) => mount.mountPoint === mountPoint, clearStaleMount);
  if (here) {
    const advice = `To mount it anew, first run: yore unmount ${shellWord(mountPoint)}`;
    throw new YoreError('EBUSY', `${mountPoint} is already mounted.\n${advice}`);
  }
  const elsewhere = await liveMount((mount) => mount.source === store);
  if (elsewhere) {
    const advice = `Choose another with --store, or first run: yore unmount ${shellWord(elsewhere.mountPoint)}`;
    throw new YoreError('STORE_IN_USE', `The store ${store} is in use at ${elsewhere.mountPoint}.\n${advice}`);
  }
}

/** Refuses another user's store, since our daemon would leave files in it that its owner cannot open. */
export function refuseOthersStore(store: string, advice: string): void {
  const owner = existsSync(`${store}/format`) ? statSync(store).uid : undefined;
  if (owner !== undefined && owner !== process.getuid?.())
    throw new YoreError('EACCES', `The store ${store} belongs to user ${owner}.\n${advice}`);
}

/** Refuses a mount point that we cannot write to. fusermount3 would too, but only after its files had been imported. */
export function refuseUnwritable(mountPoint: string): void {
  try {
    accessSync(mountPoint, constants.W_OK);
  } catch (error) {
    if (codeOf(error) !== 'EACCES' || process.getuid?.() === 0) return;
    throw new YoreError(
      'EACCES',
      `You may not write to ${mountPoint}, so you cannot mount it. Choose a folder of your own.`,
    );
  }
}

export async function clearStaleMount({ mountPoint }: MountEntry): Promise<void> {
  const { detach } = await import('../../fuse/mount-point.js');
  // Lazily, because a shell left standing in a dead mount would keep it for ever.
  await detach(mountPoint, true);
}

/** The first matching mount whose daemon is running. If a daemon is shutting down, this waits for its mount to go. */
async function liveMount(
  matches: (mount: MountEntry) => boolean,
  onStale?: (mount: MountEntry) => Promise<void>,
): Promise<MountEntry | undefined> {
  const deadline = performance.now() + PATIENCE_MS;
  for (const mount of yoreMounts().filter(matches).reverse()) {
    while (yoreMounts().some(({ mountPoint, source }) => mountPoint === mount.mountPoint && source === mount.source)) {
      if (await isStale(mount.mountPoint)) {
        await onStale?.(mount);
        break;
      }
      if (performance.now() > deadline || (await isServing(mount.source))) return mount;
      await sleep(POLL_MS);
    }
  }
  return undefined;
}

async function isServing(store: string): Promise<boolean> {
  try {
    return (await callDaemon(store, 'status', {})) !== undefined;
  } catch (error) {
    // Any other failure came from a live daemon, or from a store that belongs to someone else.
    return codeOf(error) !== 'ECONNRESET';
  }
}

/** Whether a folder is empty or missing. Throws `code` if it is something else, or cannot be read. */
export function isEmptyFolder(path: string, code: YoreError['code']): boolean {
  let folder;
  try {
    folder = opendirSync(path);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return true;
    const problem = codeOf(error) === 'ENOTDIR' ? 'is not a folder' : `cannot be read (${codeOf(error)})`;
    throw new YoreError(code, `${path} ${problem}. Choose another folder or a new name.`);
  }
  const empty = folder.readSync() === null;
  folder.closeSync();
  return empty;
}
