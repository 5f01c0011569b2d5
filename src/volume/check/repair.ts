import type { Progress } from '../../archive/background/background.js';
import { Loose } from '../../archive/background/loose.js';
import { CHUNKS, DIGESTS, PACKS } from '../../archive/places.js';
import { damageIn } from '../../archive/verifier.js';
import { type Log, messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { mendDirectory } from '../../store/mend-directory.js';
import { Pacer } from '../../store/pacer.js';
import { clearDamage, setAside } from '../../store/salvage.js';
import { Store } from '../../store/store.js';
import { walkHistory } from '../history-walk.js';
import { assemble, type Parts } from '../parts.js';
import { DEPENDENCIES, HOLDS, MAKERS, OPERATIONS, TAGS, UNSETTLED } from '../places.js';
import { UNVERSIONED_PATHS } from '../unversioned-paths.js';
import { type CheckReport, type Damage, Inspection } from './inspect.js';
import { isRepairMark, LossList, type LossSummary, NOTHING_LOST } from './losses.js';
import { LostAndFound, type RepairStep } from './lost-and-found.js';
import { mendClock } from './mend-clock.js';
import { adoptBytes, dropDamaged, recount } from './mend-contents.js';
import { mendStaleFiles } from './mend-files.js';
import { adoptHistories, mendLists, relinkNames } from './mend-history.js';
import { TreeMender } from './mend-tree.js';
import { fetchDamaged, type Sources } from './sources.js';

export interface RepairReport extends CheckReport {
  readonly repairs: RepairStep[];
  /** What a second check finds afterwards. */
  readonly remaining: Damage[];
  /** Includes what an interrupted repair before this one had lost. */
  readonly lost: LossSummary;
}

export interface RepairOptions extends Sources {
  readonly log?: Log;
  readonly progress?: Progress;
}

/** Makes the counters, indexes and queues usable. They hold nothing of the user's but tags. */
async function mendIndexes({ store, archives, outboxes }: Parts): Promise<void> {
  await store.mendCounters();
  // Tells the layers above that what the store once held may be gone without anyone having deleted it.
  store.setCounter('repairs', store.counter('nodes'));
  for (const key of [
    DIGESTS,
    CHUNKS,
    PACKS,
    TAGS,
    UNSETTLED,
    HOLDS,
    OPERATIONS,
    MAKERS,
    DEPENDENCIES,
    UNVERSIONED_PATHS,
  ])
    mendDirectory(store, key);
  outboxes.forgetAll();
  const { small, large } = new Loose(archives.contents);
  for (const queue of [archives.backlog, small, large]) queue.mend();
}

async function mend(
  parts: Parts,
  losses: LossList,
  hasLostRecords: boolean,
  options: RepairOptions,
): Promise<RepairStep[]> {
  const { store, ledgers, inodes, bursts, saves } = parts;
  const pacer = new Pacer(store);
  const steps: RepairStep[] = [];
  const lostAndFound = new LostAndFound(parts);
  const inspect = (): Promise<Inspection> => new Inspection(parts, options.progress).run();
  await mendIndexes(parts);

  const shortened = await mendLists(parts, pacer);
  await mendClock(parts, steps, pacer);
  const tree = new TreeMender(parts, lostAndFound, steps, losses, shortened, pacer);
  await tree.run();
  if (hasLostRecords) await mendStaleFiles(parts, tree.found, steps, losses, pacer);
  await relinkNames(parts, tree.found, pacer);
  await adoptHistories(parts, lostAndFound, steps);
  for (const { kind, node, path } of walkHistory(ledgers)) {
    if (!shortened.has(node)) continue;
    const list = kind === 'archive' ? 'its list of versions' : 'the history of the names in it';
    losses.add({ kind: 'unknown', path, detail: `some of ${list} is lost` });
    steps.push({ action: 'rebuilt', path, detail: `${list}, some of which is lost` });
  }
  losses.sync();

  await adoptBytes(parts, await recount(parts, pacer), lostAndFound, steps, losses, pacer);
  const inspection = await inspect();
  const fetched = await fetchDamaged(parts, inspection, options);
  for (const step of fetched) steps.push(step);
  if (fetched.length > 0) await recount(parts, pacer);
  // Logged saves are edits of a file's present content, so they must be played before that can be reverted.
  const logged = [...tree.found.keys()].filter((ino) => inodes.find(ino)?.burst);
  for (const ino of logged) unlessDamaged(() => bursts.recover(ino));
  const left = fetched.length + logged.length > 0 ? await inspect() : inspection;
  await dropDamaged(parts, left, lostAndFound, steps, losses);
  for (const ino of tree.found.keys()) {
    if (inodes.find(ino)?.size) saves.recover(ino);
    await pacer.pause();
  }
  await recount(parts, pacer);
  return steps;
}

/** Damage to records, as opposed to bytes. Nothing tells what a lost record said, so each may stand for any change. */
function listLostRecords(damage: readonly Damage[], losses: LossList): void {
  for (const { path, version, problem } of damage) {
    const detail = version === undefined ? problem : `version ${version}: ${problem}`;
    if (!isRepairMark(problem)) losses.add({ kind: 'unknown', path, detail });
  }
  losses.sync();
}

/** Parity over bytes that stay damaged cannot protect their neighbours. A failure here must not cost the report. */
async function renewParity(store: Store): Promise<void> {
  await store
    .scrub({ acceptLoss: true })
    .catch((error: unknown) => store.log(`parity could not be renewed after the repair: ${messageOf(error)}`));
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
    const { files, versions, damage, damagedRecords } = inspection;
    const repairs = damagedRecords.length === 0 ? await fetchDamaged(found, inspection, options) : [];
    const left = repairs.length > 0 ? await new Inspection(found, progress).run() : inspection;
    if (left.damage.length === left.unreplayable.length) {
      if (repairs.length > 0) await renewParity(store);
      return { files, versions, damage, repairs, remaining: left.damage, lost: NOTHING_LOST };
    }

    const rebuild = (await damageIn(() => store.verifyTables().then(() => store.verifyRecords()))) !== undefined;
    const losses = new LossList(store.folder, store.damage);
    await store.markDamaged(losses.mark);
    listLostRecords(damagedRecords, losses);
    await store.close();
    store = await Store.open(storePath, { log, rebuild });
    const parts = assemble(store);
    for (const step of await mend(parts, losses, damagedRecords.length > 0, options)) repairs.push(step);
    for (const { action, path, version } of repairs) if (action === 'fetched') losses.withdraw(path, version);
    for (const path of (await options.plainCopy?.reimport(parts)) ?? []) {
      losses.noteSubstitute(path);
      repairs.push({ action: 'fetched', path, detail: 'as it is in the plain copy' });
    }
    await store.checkpoint();
    // The second opening may have noted more damage, and no line may be cleared without being listed.
    listLostRecords(
      store.damage.map((problem) => ({ kind: 'store', path: '', problem })),
      losses,
    );
    const lost = losses.finish();
    clearDamage(store.folder);
    await renewParity(store);
    for (const copy of setAside(store.folder)) {
      repairs.push({ action: 'kept', path: '', detail: `${copy} is the damaged original, which you may delete` });
    }
    return { files, versions, damage, repairs, remaining: (await new Inspection(parts, progress).run()).damage, lost };
  } finally {
    await store.close();
  }
}
