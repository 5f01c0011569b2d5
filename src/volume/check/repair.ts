import type { Progress } from '../../async/progress.js';
import { Loose } from '../../archive/background/loose.js';
import { CHUNKS, DIGESTS, PACKS } from '../../archive/well-known-nodes.js';
import { damageIn } from '../../archive/verifier.js';
import { type Log, messageOf } from '../../errors.js';
import { unlessDamaged } from '../../store/damage.js';
import { repairDirectory } from '../../store/repair/directory.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { clearDamage, setAside } from '../../store/repair/salvage.js';
import { Store } from '../../store/store.js';
import { walkHistory } from '../history/history-walk.js';
import { scanJobs } from '../history/job-scan.js';
import { assemble, type Parts } from '../parts.js';
import { DEPENDENCIES, HOLDS, MAKERS, OPERATIONS, TAGS, UNFINISHED } from '../records/well-known-nodes.js';
import { UNVERSIONED_PATHS } from '../records/unversioned-paths.js';
import { type CheckReport, type Damage, Inspection } from './inspect.js';
import { isRepairMark, LossList, type LossSummary, NOTHING_LOST } from './losses.js';
import { LostAndFound, type RepairStep } from './lost-and-found.js';
import { repairClock } from './repair-clock.js';
import { adoptBytes, dropDamaged, recount } from './repair-contents.js';
import { repairStaleFiles } from './repair-files.js';
import { adoptHistories, repairLists, relinkNames } from './repair-history.js';
import { TreeRepairer } from './repair-tree.js';
import { fetchDamaged, type Sources } from './sources.js';

export interface RepairReport extends CheckReport {
  readonly repairs: RepairStep[];
  /** What a second check finds afterwards. */
  readonly remaining: Damage[];
  /** How many files and versions that check read. The first may have found few, if the records were lost. */
  readonly after: Pick<CheckReport, 'files' | 'versions'>;
  /** Includes the losses of an interrupted repair that this one finished. */
  readonly lost: LossSummary;
}

export interface RepairOptions extends Sources {
  readonly log?: Log;
  readonly progress?: Progress;
}

/**
 * Raises the `repairs` counter, which tells the layers above that files may be missing although nobody deleted them.
 */
function countRepair(store: Store): void {
  store.setCounter('repairs', Math.max(store.counter('nodes'), store.counter('repairs') + 1));
}

/** Makes the indexes and queues usable. Tags are the only user data in them. */
function repairIndexes({ store, archives, changeFeed }: Parts): void {
  for (const key of [
    DIGESTS,
    CHUNKS,
    PACKS,
    TAGS,
    UNFINISHED,
    HOLDS,
    OPERATIONS,
    MAKERS,
    DEPENDENCIES,
    UNVERSIONED_PATHS,
  ])
    repairDirectory(store, key);
  changeFeed.forgetAll();
  const { small, large } = new Loose(archives.contents);
  for (const queue of [archives.backlog, small, large]) queue.repair();
}

/** Call it before anything makes a job, which could otherwise get the number of one whose record is lost. */
async function repairJobs(parts: Parts, slicer: TimeSlicer): Promise<void> {
  let highest = 0;
  // If the top folder's name log is lost, there is nothing to read yet.
  await damageIn(async () => {
    for await (const [, jobs] of scanJobs(parts, slicer, { onFailure: () => undefined }))
      for (const job of jobs) highest = Math.max(highest, job);
  });
  parts.openJobs.stored.repair(highest);
  parts.openJobs.recover(parts.clock.lastMoment());
}

async function runRepairs(
  parts: Parts,
  losses: LossList,
  damagedRecords: readonly Damage[],
  options: RepairOptions,
): Promise<RepairStep[]> {
  const { store, nameLogs, inodes, coalescedWrites, saves } = parts;
  const slicer = new TimeSlicer(store);
  const steps: RepairStep[] = [];
  const lostAndFound = new LostAndFound(parts);
  const inspect = (): Promise<Inspection> => new Inspection(parts, options.progress).run();
  await store.repairCounters();
  if (options.plainCopy && damagedRecords.every(({ problem }) => isRepairMark(problem)))
    options.plainCopy.keepTrusting(parts, () => countRepair(store));
  else countRepair(store);
  repairIndexes(parts);

  const shortened = await repairLists(parts, slicer);
  await repairClock(parts, steps, slicer);
  if (damagedRecords.length > 0) await repairJobs(parts, slicer);
  else parts.openJobs.recover(parts.clock.lastMoment());
  const tree = new TreeRepairer(parts, lostAndFound, steps, losses, shortened, slicer);
  await tree.run();
  if (damagedRecords.length > 0) await repairStaleFiles(parts, tree.found, steps, losses, slicer);
  await relinkNames(parts, tree.found, slicer);
  await adoptHistories(parts, lostAndFound, steps);
  for (const { kind, node, path } of walkHistory(nameLogs)) {
    if (!shortened.has(node)) continue;
    const list = kind === 'archive' ? 'its list of versions' : 'the history of the names in it';
    losses.add({ kind: 'unknown', path, detail: `some of ${list} is lost` });
    steps.push({ action: 'rebuilt', path, detail: `${list}, some of which is lost` });
  }
  losses.sync();

  await adoptBytes(parts, await recount(parts, slicer), lostAndFound, steps, losses, slicer);
  const inspection = await inspect();
  const fetched = await fetchDamaged(parts, inspection, options);
  for (const step of fetched) steps.push(step);
  if (fetched.length > 0) await recount(parts, slicer);
  // Logged saves are edits of a file's present content, so they must be played before the file is reverted.
  const logged = [...tree.found.keys()].filter((ino) => inodes.find(ino)?.writeLog);
  for (const ino of logged) unlessDamaged(() => coalescedWrites.recover(ino));
  const left = fetched.length + logged.length > 0 ? await inspect() : inspection;
  await options.plainCopy?.beforeDiscarding(parts, left.damagedContents);
  await dropDamaged(parts, left, lostAndFound, steps, losses);
  for (const ino of tree.found.keys()) {
    if (inodes.find(ino)?.size) saves.recover(ino);
    await slicer.pause();
  }
  await recount(parts, slicer);
  return steps;
}

/** Lists damaged records as losses of kind `unknown`, since a lost record may have described any change. */
function listLostRecords(damage: readonly Damage[], losses: LossList): void {
  for (const { path, version, problem } of damage) {
    const detail = version === undefined ? problem : `version ${version}: ${problem}`;
    if (!isRepairMark(problem)) losses.add({ kind: 'unknown', path, detail });
  }
  losses.sync();
}

/**
 * Lists `store.damage`, which may grow at any time during a repair. No line of it may be cleared before it is listed.
 */
function listStoreDamage(store: Store, losses: LossList): void {
  listLostRecords(
    store.damage.map((problem) => ({ kind: 'store', path: '', problem })),
    losses,
  );
}

/** Recomputes parity, which protects nothing in a group that stays damaged. Only logs a failure, to keep the report. */
async function renewParity(store: Store): Promise<void> {
  await store
    .scrub({ acceptLoss: true })
    .catch((error: unknown) => store.log(`parity could not be renewed after the repair: ${messageOf(error)}`));
}

function outcomeOf({ files, versions, damage }: CheckReport): Pick<RepairReport, 'remaining' | 'after'> {
  return { remaining: damage, after: { files, versions } };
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
      return { files, versions, damage, repairs, ...outcomeOf(left), lost: NOTHING_LOST };
    }

    // If this throws, the store is still writable. With damaged records, the losses are known only after repairing
    // those.
    if (damagedRecords.length === 0) await options.plainCopy?.beforeDiscarding(found, left.damagedContents);
    const rebuild = (await damageIn(() => store.verifyTables().then(() => store.verifyRecords()))) !== undefined;
    const losses = new LossList(store.folder, store.damage, store.disk);
    await store.markDamaged(losses.mark);
    listLostRecords(damagedRecords, losses);
    await store.close();
    store = await Store.open(storePath, { log, rebuild });
    const parts = assemble(store);
    for (const step of await runRepairs(parts, losses, damagedRecords, options)) repairs.push(step);
    for (const { action, path, version } of repairs) if (action === 'fetched') losses.withdraw(path, version);
    listStoreDamage(store, losses);
    if (losses.hasUnknown) countRepair(store);
    for (const path of (await options.plainCopy?.reimport(parts)) ?? []) {
      const ino = parts.trees.find(path)?.ino;
      if (ino) losses.noteSubstitute(path, parts.inodes.get(ino));
      repairs.push({ action: 'fetched', path, detail: 'as it is in the plain copy' });
    }
    parts.openJobs.flush();
    await store.checkpoint();
    listStoreDamage(store, losses);
    const lost = losses.finish();
    clearDamage(store.folder, store.disk);
    await renewParity(store);
    for (const copy of setAside(store.folder)) {
      repairs.push({ action: 'kept', path: '', detail: `${copy} is the damaged original, which you may delete` });
    }
    return { files, versions, damage, repairs, ...outcomeOf(await new Inspection(parts, progress).run()), lost };
  } finally {
    await store.close();
  }
}
