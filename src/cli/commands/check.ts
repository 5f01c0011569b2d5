import type { Command } from 'commander';
import { asOwnerOf, call, callDaemon } from '../../daemon/client.js';
import { launch } from '../../daemon/launch.js';
import { openLog } from '../../daemon/log-file.js';
import type { MountSettings } from '../../daemon/settings.js';
import { whenStoreIsFree } from '../../daemon/store-wait.js';
import type { CheckReport, Damage } from '../../volume/check/inspect.js';
import type { RepairStep } from '../../volume/check/lost-and-found.js';
import type { RepairOptions, RepairReport } from '../../volume/check/repair.js';
import { checkRemotes } from '../check-remotes.js';
import { EXIT } from '../failure.js';
import { locate } from '../locate.js';
import { refuseOthersStore } from '../mount-checks.js';
import { aboutVolume, type ReportOptions } from '../options.js';
import { counted, jsonPath, print, printable, printJson } from '../output.js';
import { withProgress } from '../progress.js';
import type { RemoteOptions } from '../remote-access.js';
import { unmount } from './unmount.js';

interface Options extends ReportOptions, RemoteOptions {
  readonly repair?: boolean;
  readonly offline?: boolean;
  readonly remotes?: boolean;
}

export function addCheck(program: Command): void {
  aboutVolume(program.command('check'))
    .description('read and verify every file and version; exits 3 if any is damaged')
    .option('--repair', 'salvage what can be, and say what cannot; a mounted volume is unmounted meanwhile')
    .option('--offline', 'with --repair: do not fetch damaged contents from remotes')
    .option('--remotes', 'verify the remotes and not the store; --repair sends again what is damaged there')
    .option('--remote <url>', 'likewise, only this one')
    .action(run);
}

async function run(dir: string, options: Options): Promise<void> {
  const { store } = locate(dir, options.store);
  if (options.remotes || options.remote !== undefined) return checkRemotes(store, options);
  const found = await withProgress('Checking', (progress) => call(store, 'check', {}, progress));
  const repaired = options.repair && found.damage.length > 0 ? await repair(store, options) : undefined;
  const left = repaired?.remaining ?? found.damage;
  if (left.length > 0) process.exitCode = EXIT.damage;
  if (!options.json) return print(asLines(found, repaired));
  const withPaths = (items: (Damage | RepairStep)[]): object[] =>
    items.map((item) => ({ ...item, ...jsonPath(item.path) }));
  printJson({
    store,
    ...found,
    damage: withPaths(found.damage),
    repairs: withPaths(repaired?.repairs ?? []),
    remaining: withPaths(left),
  });
}

/** The kernel caches what a repair changes, so a mounted volume is unmounted for it. */
async function repair(store: string, { offline }: Options): Promise<RepairReport> {
  const { repairStore } = await import('../../volume/check/repair.js');
  const [{ mendDependencies }, remotes] = await Promise.all([
    import('../../replay/mending.js'),
    import('../../remote/refetch.js'),
  ]);
  const refetch: RepairOptions['refetch'] = async (parts, damaged) => {
    const mended = await mendDependencies(parts, damaged);
    const left = offline ? [] : damaged.filter(({ content }) => !mended.has(content));
    return new Set([...mended, ...(await remotes.refetch(parts, left))]);
  };
  const settings = await callDaemon(store, 'settings', {});
  process.chdir('/');
  if (settings) {
    refuseOthersStore(store, 'Repair it as that user, or unmount it first.');
    await unmount({ mountPoint: settings.mountPoint, source: store });
  }
  try {
    return await withProgress('Repairing', (progress) =>
      whenStoreIsFree(store, () =>
        asOwnerOf(store, () => repairStore(store, { log: openLog(store), progress, refetch })),
      ),
    );
  } finally {
    if (settings) await mountAgain(settings);
  }
}

/** What the first mount did to the store is not done again, since that would undo any later `yore config`. */
async function mountAgain(settings: MountSettings): Promise<void> {
  const { notices } = await launch({ settings: { ...settings, changes: {}, adopt: false }, foreground: false });
  print(notices, process.stderr);
}

function subject({ path, version }: Damage | RepairStep, nameless: string): string {
  return (path === '' ? nameless : printable(path)) + (version === undefined ? '' : ` version ${version}`);
}

function asLines({ files, versions, damage }: CheckReport, repaired: RepairReport | undefined): string[] {
  const describe = (item: Damage): string => {
    const note = item.kind === 'history' ? ' (its history)' : item.kind === 'file' ? ' (current)' : '';
    return `damaged: ${subject(item, item.kind === 'store' ? 'the store' : '.')}${note}: ${item.problem}`;
  };
  const checked = `Checked ${counted(files, 'file')} and ${counted(versions, 'version')}`;
  if (damage.length === 0) return [`${checked}: no damage.`];
  const lines = damage.map(describe);
  if (!repaired)
    return [...lines, `${checked}: ${counted(damage.length, 'problem')}. To salvage the rest, add --repair.`];
  const { repairs, remaining } = repaired;
  const steps = repairs.map((step) => `${step.action}: ${subject(step, 'in the store')}: ${step.detail}`);
  const outcome =
    remaining.length === 0 ? 'What remains is sound.' : `${counted(remaining.length, 'problem')} could not be mended.`;
  return [...lines, ...steps, ...remaining.map((item) => `still ${describe(item)}`), `${checked}. ${outcome}`];
}
