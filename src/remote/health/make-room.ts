/** Collects a remote that has little or no room, in as many steps as that takes. */
import { Collection, type CollectOptions, type CollectReport } from '../collection.js';
import { PACK_FOLDER } from '../format/packs.js';
import { Remote } from '../format/remote.js';
import type { Objects } from '../objects/objects.js';
import { RemoteFull } from '../objects/remote-full.js';
import type { Replica } from '../state/replica.js';
import type { Drops } from './drops.js';

const MIB = 1024 * 1024;
/** How many live bytes one step may copy out of sparse packs. A step that does not fit is followed by a smaller one. */
const BUDGETS = [Infinity, 256 * MIB, 64 * MIB, 16 * MIB, 4 * MIB, MIB];
const MOST_STEPS = 200;
/** Two snapshots of the same records can differ by this much. */
const LEAST_GAIN = 4096;

/** Runs one collection. If it does not fit, it removes the packs that it wrote, and returns undefined. */
export async function tryCollection(
  replica: Replica,
  options: CollectOptions,
  drops?: Drops,
): Promise<CollectReport | undefined> {
  const { objects } = replica.remote;
  const written: string[] = [];
  const watched: Objects = {
    ...objects,
    create(name, bytes) {
      if (name.startsWith(PACK_FOLDER)) written.push(name);
      return objects.create(name, bytes);
    },
    close: () => undefined,
  };
  const remote = new Remote(watched, replica.remoteState.record.key, drops?.revise);
  remote.indexParent = replica.remote.indexParent;
  const { epoch } = replica.position;
  try {
    return await Collection.run(remote, options);
  } catch (error) {
    if (!(error instanceof RemoteFull)) throw error;
    await replica.follow();
    // With no new snapshot, no entry names them.
    if (replica.position.epoch === epoch) for (const name of written) await objects.remove(name);
    return undefined;
  } finally {
    await remote.close();
  }
}

async function collectInSteps(replica: Replica, options: CollectOptions, drops?: Drops): Promise<CollectReport> {
  await drops?.sendUpdates();
  // Packs with nothing live go first, since that takes no more room than the snapshot.
  const first = await tryCollection(replica, { ...options, erase: false, mostCopiedBytes: 0 }, drops);
  if (!first) throw tooFull('list what stays');
  let { freedBytes } = first;
  for (let [size, steps] = [0, 0]; size < BUDGETS.length && steps < MOST_STEPS; steps++) {
    await replica.follow();
    const report = await tryCollection(
      replica,
      { ...options, retire: undefined, mostCopiedBytes: BUDGETS[size] },
      drops,
    );
    freedBytes += report?.freedBytes ?? 0;
    if (report && size === 0) return { ...first, freedBytes };
    if (report && report.freedBytes < LEAST_GAIN) break;
    size += report ? -1 : 1;
  }
  if (options.erase) throw tooFull('rewrite the packs that hold erased bytes');
  return { ...first, freedBytes };
}

function tooFull(task: string): RemoteFull {
  return new RemoteFull(
    `The remote is too full even to ${task}.\nFree a little there by other means, and run this again.`,
  );
}

/** Frees what no device needs, counting `drops` as if they had been pushed. */
export function makeRoom(replica: Replica, options: CollectOptions, drops?: Drops): Promise<CollectReport> {
  const work = (): Promise<CollectReport> => collectInSteps(replica, options, drops);
  return replica.remote.objects.withReserve?.(work) ?? work();
}
