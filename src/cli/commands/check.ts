import type { Command } from 'commander';
import { asOwnerOf, call, callDaemon } from '../../daemon/client.js';
import { launch } from '../../daemon/launch.js';
import { openLog } from '../../daemon/log-file.js';
import type { MountSettings } from '../../daemon/settings.js';
import { whenStoreIsFree } from '../../daemon/store-wait.js';
import { messageOf } from '../../errors.js';
import { MISSING_ADVICE } from '../../remote/lazy/missing-advice.js';
import type { Unreplayable } from '../../replay/replay-check.js';
import type { CheckReport, Damage } from '../../volume/api/types.js';
import { type LossSummary, lossLists, NOTHING_LOST } from '../../volume/api/types.js';
import type { RepairStep } from '../../volume/api/types.js';
import type { RepairReport } from '../../volume/api/types.js';
import type { Name } from '../../volume/file-system.js';
import { checkRemotes } from '../remotes/check.js';
import { EXIT, failWith, reportFailure } from '../output/failure.js';
import { describeFaults, jsonFaults, NO_FAULTS } from '../output/faults.js';
import { locate } from '../arguments/locate.js';
import { clearStaleMount, refuseOthersStore } from '../mounts/mount-checks.js';
import { isStale, yoreMountHolding, yoreMounts } from '../mounts/yore-mounts.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { counted, formatBytes, jsonPath, print, printable, printJson } from '../output/output.js';
import { argumentBytes, realPath, textOf } from '../arguments/paths.js';
import { withProgress } from '../output/progress.js';
import type { RemoteOptions } from '../remotes/access.js';
import { unmount } from './unmount.js';

interface Options extends ReportOptions, RemoteOptions {
  readonly repair?: boolean;
  readonly offline?: boolean;
  readonly remotes?: boolean;
  readonly replay: boolean;
}

export function addCheck(program: Command): void {
  aboutVolume(program.command('check'))
    .description('read and verify every file and version; exits 3 if any is damaged')
    .option('--repair', 'salvage what can be, and say what cannot; a mounted volume is unmounted meanwhile')
    .option('--offline', 'with --repair: do without the remotes, and without a plain copy that is out of reach')
    .option('--no-replay', 'do not replay the versions that are stored as operations')
    .option('--remotes', 'verify the remotes and not the store; --repair sends again what is damaged there')
    .option('--remote <url>', 'likewise, only this one')
    .action(run);
}

async function run(dir: string, options: Options): Promise<void> {
  const { store } = locate(dir, options.store);
  if (options.remotes || options.remote !== undefined) return checkRemotes(store, options);
  const { faults = NO_FAULTS, ...found } = await withProgress('Checking', (progress) =>
    call(store, 'check', {}, progress),
  );
  const repaired = options.repair && found.damage.length > 0 ? await repair(store, dir, options) : undefined;
  const left = repaired?.remaining ?? found.damage;
  const { evicted = 0, missing = [] } = found;
  if (left.length + missing.length > 0) process.exitCode = EXIT.damage;
  const unreplayable = options.replay ? await checkReplays(store) : [];
  const lists = lossLists(store);
  if (!options.json) {
    const earlier = options.repair ? lists.filter((list) => list !== repaired?.lost.list) : [];
    return print([
      ...describeFaults(faults),
      ...earlier.map((list) => `An earlier repair listed its losses in ${list}`),
      ...asLines(found, repaired, unreplayable),
      ...describeEvicted(evicted, missing),
    ]);
  }
  const withPaths = (items: readonly { path: Name }[]): object[] =>
    items.map((item) => ({ ...item, ...jsonPath(item.path) }));
  const lost = repaired?.lost ?? NOTHING_LOST;
  printJson({
    store,
    ...found,
    damage: withPaths(found.damage),
    evicted,
    missing: withPaths(missing),
    repairs: withPaths(repaired?.repairs ?? []),
    remaining: withPaths(left),
    after: repaired?.after ?? null,
    unreplayable: withPaths(unreplayable),
    lost: options.repair ? { ...lost, items: withPaths(lost.items) } : null,
    lossLists: lists,
    faults: jsonFaults(faults),
  });
}

async function checkReplays(store: string): Promise<Unreplayable[]> {
  try {
    return await withProgress('Replaying', (progress) => call(store, 'checkReplays', {}, progress));
  } catch (error) {
    // A failure here must not lose the rest of the report. A daemon of an earlier release does not know the command.
    print([`Versions that are stored as operations were not replayed: ${messageOf(error)}`], process.stderr);
    return [];
  }
}

/** A mount whose daemon has died hides the plain copy beneath it. Returns where the store was mounted, if anywhere. */
async function clearStaleMounts(store: string): Promise<string | undefined> {
  let cleared: string | undefined;
  for (const mount of yoreMounts().reverse()) {
    const { mountPoint, source } = mount;
    if (source !== store || yoreMountHolding(mountPoint)?.source !== store || !(await isStale(mountPoint))) continue;
    await clearStaleMount(mount);
    print([`Cleared ${mountPoint}, whose daemon had died. Mount it again after the repair.`], process.stderr);
    cleared = mountPoint;
  }
  return cleared;
}

/** The kernel caches what a repair changes, so a mounted volume is unmounted for it. */
async function repair(store: string, dir: string, { offline }: Options): Promise<RepairReport> {
  const { repairFromAllSources } = await import('../../daemon/repair.js');
  const settings = await callDaemon(store, 'settings', {});
  const movedTo = textOf(realPath(argumentBytes(dir)));
  process.chdir('/');
  const cleared = await clearStaleMounts(store);
  if (settings) {
    refuseOthersStore(store, 'Repair it as that user, or unmount it first.');
    await unmount({ mountPoint: settings.mountPoint, source: store }, { isForRepair: true });
  }
  try {
    const { notices, ...report } = await withProgress('Repairing', (progress) =>
      whenStoreIsFree(store, () =>
        asOwnerOf(store, () =>
          repairFromAllSources(store, {
            log: openLog(store),
            progress,
            offline,
            plainFolder: settings ? settings.mountPoint : cleared,
            movedTo,
          }),
        ),
      ),
    );
    print(notices, process.stderr);
    return report;
  } finally {
    // The repair's losses must be reported even if the mount fails.
    if (settings) await mountAgain(settings).catch((error: unknown) => failWith(reportFailure(error)));
  }
}

/** Mounts as before, but without reapplying the first mount's setting changes, which would undo any later `yore config`. */
async function mountAgain(settings: MountSettings): Promise<void> {
  const { notices } = await launch({ settings: { ...settings, changes: {}, adopt: false }, foreground: false });
  print(notices, process.stderr);
}

function subject({ path, version }: Pick<RepairStep, 'path' | 'version'>, nameless: string): string {
  return (path === '' ? nameless : printable(path)) + (version === undefined ? '' : ` version ${version}`);
}

function describe(item: Damage): string {
  const notes: Partial<Record<Damage['kind'], string>> = { history: ' (its history)', file: ' (current)' };
  const note = item.kind === 'store' && item.version !== undefined ? ' (its operation)' : (notes[item.kind] ?? '');
  return `damaged: ${subject(item, item.kind === 'store' ? 'the store' : '.')}${note}: ${item.problem}`;
}

function describeEvicted(evicted: number, missing: readonly Damage[]): string[] {
  const are = evicted === 1 ? 'is' : 'are';
  return [
    ...(evicted > 0
      ? [`${counted(evicted, 'version')} ${are} only on a remote. 'yore check --remotes' reads those.`]
      : []),
    ...missing.map(
      (item) => `missing: ${subject(item, '.')}${item.kind === 'file' ? ' (current)' : ''}: ${item.problem}`,
    ),
    ...(missing.length > 0
      ? ['If their remote was removed, add it again. If it has lost them:', ...MISSING_ADVICE]
      : []),
  ];
}

function describeLosses(
  { files, versions, bytes, replaced, isUnknown, list }: LossSummary,
  isAllReadable: boolean,
): string {
  if (list === null) return isAllReadable ? 'Nothing was lost.' : 'Nothing was discarded.';
  const counts = [files > 0 && counted(files, 'file'), versions > 0 && counted(versions, 'version')];
  const known = counts.filter(Boolean).join(' and ') + (bytes > 0 ? ` (${formatBytes(bytes)})` : '');
  const amount = known
    ? `This repair lost ${known}${isUnknown ? ', and perhaps an unknown number of other changes' : ''}.`
    : 'An unknown number of changes may have been lost.';
  const back = replaced > 0 ? ` For ${counted(replaced, 'file')}, what the plain copy held stands in.` : '';
  return `${amount}${back} The list is in ${list}`;
}

function asLines(
  found: CheckReport,
  repaired: RepairReport | undefined,
  unreplayable: readonly Unreplayable[],
): string[] {
  const { damage } = found;
  const { files, versions } = repaired?.after ?? found;
  const checked = `Checked ${counted(files, 'file')} and ${counted(versions, 'version')}`;
  const failed = unreplayable.map((item) => `cannot be replayed: ${subject(item, '.')}: ${item.problem}`);
  const caveat = failed.length > 0 ? ` ${counted(failed.length, 'version')} cannot be replayed on this machine.` : '';
  if (damage.length === 0)
    return [...failed, `${checked}: no damage${found.missing?.length ? ' in the store' : ''}.${caveat}`];
  const lines = damage.map(describe);
  if (!repaired) {
    const problems = counted(damage.length, 'problem');
    return [...lines, ...failed, `${checked}: ${problems}.${caveat} To salvage the rest, add --repair.`];
  }
  const { repairs, remaining, lost } = repaired;
  const steps = repairs.map((step) => `${step.action}: ${subject(step, 'in the store')}: ${step.detail}`);
  const outcome =
    remaining.length === 0
      ? 'What remains is sound.'
      : `${counted(remaining.length, 'problem')} could not be repaired.`;
  return [
    ...lines,
    ...steps,
    ...remaining.map((item) => `still ${describe(item)}`),
    ...failed,
    `${checked}. ${outcome}${caveat}`,
    describeLosses(lost, remaining.length + failed.length === 0),
  ];
}
