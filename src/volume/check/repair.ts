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
import { DEPENDENCIES, HOLDS, MAKERS, OPERATIONS, TAGS, UNSETTLED } from '../places.js';
import { type CheckReport, type Damage, type DamagedContent, Inspection } from './inspect.js';
import { LostAndFound, type RepairStep } from './lost-and-found.js';
import { adoptBytes, dropDamaged, recount } from './mend-contents.js';
import { adoptHistories, mendLists, relinkNames } from './mend-history.js';
import { TreeMender } from './mend-tree.js';

export interface RepairReport extends CheckReport {
  readonly repairs: RepairStep[];
  /** What a second check finds afterwards. */
  readonly remaining: Damage[];
}

export interface RepairOptions {
  readonly log?: Log;
  readonly progress?: Progress;
  /** Gives damaged contents their bytes again from elsewhere, as far as it can. Returns those that it did. */
  readonly refetch?: (parts: Parts, damaged: readonly DamagedContent[]) => Promise<Set<number>>;
}

async function refetchDamaged(
  parts: Parts,
  { damagedContents }: Inspection,
  { refetch }: RepairOptions,
): Promise<RepairStep[]> {
  const fetched = damagedContents.length > 0 ? await refetch?.(parts, damagedContents) : undefined;
  return damagedContents
    .filter(({ content }) => fetched?.has(content))
    .map(({ damage: { path, version } }) => ({ action: 'fetched', path, version, detail: 'from another copy' }));
}

async function mend(parts: Parts, options: RepairOptions): Promise<RepairStep[]> {
  const { store, archives, ledgers } = parts;
  const { progress } = options;
  const pacer = new Pacer(store);
  const steps: RepairStep[] = [];
  const lostAndFound = new LostAndFound(parts);
  await store.mendCounters();
  // Tells the layers above that what the store once held may be gone without anyone having deleted it.
  store.setCounter('repairs', store.counter('nodes'));
  for (const key of [DIGESTS, CHUNKS, PACKS, TAGS, UNSETTLED, HOLDS, OPERATIONS, MAKERS, DEPENDENCIES])
    mendDirectory(store, key);
  parts.outboxes.forgetAll();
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
  const inspection = await new Inspection(parts, progress).run();
  const fetched = await refetchDamaged(parts, inspection, options);
  steps.push(...fetched);
  await dropDamaged(
    parts,
    fetched.length > 0 ? await new Inspection(parts, progress).run() : inspection,
    lostAndFound,
    steps,
  );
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
export async function repairStore(storePath: string, options: RepairOptions = {}): Promise<RepairReport> {
  const { log, progress } = options;
  let store = await Store.open(storePath, { log });
  try {
    const found = assemble(store);
    const inspection = await new Inspection(found, progress).run();
    const { files, versions, damage } = inspection;
    const onlyBytes = damage.length === inspection.damagedContents.length;
    const repairs = onlyBytes ? await refetchDamaged(found, inspection, options) : [];
    const left = repairs.length > 0 ? (await new Inspection(found, progress).run()).damage : damage;
    if (left.length === 0) return { files, versions, damage, repairs, remaining: [] };
    const rebuild = (await damageIn(() => store.verifyTables().then(() => store.verifyRecords()))) !== undefined;
    await store.markDamaged('a repair was cut short');
    await store.close();
    store = await Store.open(storePath, { log, rebuild });
    const parts = assemble(store);
    for (const step of await mend(parts, options)) repairs.push(step);
    for (const copy of setAside(store.folder)) {
      repairs.push({ action: 'kept', path: '', detail: `${copy} is the damaged original, which you may delete` });
    }
    return { files, versions, damage, repairs, remaining: (await new Inspection(parts, progress).run()).damage };
  } finally {
    await store.close();
  }
}
