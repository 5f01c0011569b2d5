import type { Progress } from '../../archive/background/background.js';
import { Loose } from '../../archive/background/loose.js';
import { CHUNKS, DIGESTS, PACKS } from '../../archive/places.js';
import { damageIn } from '../../archive/verifier.js';
import type { Log } from '../../errors.js';
import { mendDirectory } from '../../store/mend-directory.js';
import { Pacer } from '../../store/pacer.js';
import { clearDamage, setAside } from '../../store/salvage.js';
import { Store } from '../../store/store.js';
import { walkHistory } from '../history-walk.js';
import { assemble, type Parts } from '../parts.js';
import { TAGS, UNSETTLED } from '../places.js';
import { type CheckReport, type Damage, Inspection } from './inspect.js';
import { LostAndFound, type RepairStep } from './lost-and-found.js';
import { adoptBytes, dropDamaged, recount } from './mend-contents.js';
import { adoptHistories, mendLists, relinkNames } from './mend-history.js';
import { TreeMender } from './mend-tree.js';

export interface RepairReport extends CheckReport {
  readonly repairs: RepairStep[];
  /** What a second check finds afterwards. */
  readonly remaining: Damage[];
}

async function mend(parts: Parts, progress: Progress | undefined): Promise<RepairStep[]> {
  const { store, archives, ledgers } = parts;
  const pacer = new Pacer(store);
  const steps: RepairStep[] = [];
  const lostAndFound = new LostAndFound(parts);
  await store.mendCounters();
  // Tells the layers above that what the store once held may be gone without anyone having deleted it.
  store.setCounter('repairs', store.counter('nodes'));
  for (const key of [DIGESTS, CHUNKS, PACKS, TAGS, UNSETTLED]) mendDirectory(store, key);
  const { small, large } = new Loose(archives.contents);
  for (const queue of [archives.backlog, small, large]) queue.mend();

  const shortened = await mendLists(parts, pacer);
  const tree = new TreeMender(parts, lostAndFound, steps, pacer);
  await tree.run();
  await relinkNames(parts, tree.found, pacer);
  await adoptHistories(parts, lostAndFound, steps);
  for (const { kind, node, path } of walkHistory(ledgers)) {
    const list = kind === 'archive' ? 'its list of versions' : 'the history of the names in it';
    if (shortened.has(node)) steps.push({ action: 'rebuilt', path, detail: `${list}, some of which is lost` });
  }

  await adoptBytes(parts, await recount(parts, pacer), lostAndFound, steps, pacer);
  await dropDamaged(parts, await new Inspection(parts, progress).run(), lostAndFound, steps);
  for (const ino of tree.found.keys()) {
    if (parts.inodes.find(ino)?.burst) parts.bursts.recover(ino);
    if (parts.inodes.find(ino)?.size) parts.saves.recover(ino);
    await pacer.pause();
  }
  await recount(parts, pacer);
  await store.checkpoint();
  clearDamage(store.folder);
  return steps;
}

/**
 * Checks a store that is not open and, if it is damaged, salvages what can be and makes it writable again. The store
 * stays marked as damaged until the end, so a repair that is cut short can only be followed by another.
 */
export async function repairStore(
  storePath: string,
  options: { log?: Log; progress?: Progress } = {},
): Promise<RepairReport> {
  const { log, progress } = options;
  let store = await Store.open(storePath, { log });
  try {
    const { files, versions, damage } = await new Inspection(assemble(store), progress).run();
    if (damage.length === 0) return { files, versions, damage, repairs: [], remaining: [] };
    const rebuild = (await damageIn(() => store.verifyTables().then(() => store.verifyRecords()))) !== undefined;
    await store.markDamaged('a repair was cut short');
    await store.close();
    store = await Store.open(storePath, { log, rebuild });
    const parts = assemble(store);
    const repairs = await mend(parts, progress);
    for (const copy of setAside(store.folder)) {
      repairs.push({ action: 'kept', path: '', detail: `${copy} is the damaged original, which you may delete` });
    }
    return { files, versions, damage, repairs, remaining: (await new Inspection(parts, progress).run()).damage };
  } finally {
    await store.close();
  }
}
