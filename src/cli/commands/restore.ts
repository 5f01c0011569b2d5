import { join } from 'node:path';
import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { namesIn } from '../../volume/paths.js';
import type { RestoreStep } from '../../volume/api/types.js';
import { exactTime } from '../../volume/times.js';
import type { RestoreReport } from '../../volume/api/history-queries.js';
import { EXIT } from '../output/failure.js';
import { locateName, type Location } from '../arguments/locate.js';
import { chosenState } from '../arguments/moments.js';
import { aboutStore, dryRunOption, type ReportOptions } from '../arguments/options.js';
import {
  counted,
  formatTable,
  jsonPath,
  print,
  printablePath,
  printJson,
  shellName,
  shellWord,
} from '../output/output.js';
import { passphraseOption } from '../arguments/passphrase.js';
import { targetOf } from '../arguments/version-path.js';
import { withProgress } from '../output/progress.js';
import { type RemoteRestoreOptions, restoreFromRemote } from '../remotes/restore.js';

/** A restore that was done lists this many of its ordinary steps. A dry run lists them all. */
const MOST_LISTED = 40;
const VERBS: Record<RestoreStep['action'], readonly [planned: string, done: string]> = {
  create: ['bring back', 'brought back'],
  update: ['revert', 'reverted'],
  attributes: ['reset attributes of', 'reset attributes of'],
  delete: ['delete', 'deleted'],
  skip: ['skip', 'skipped'],
};

interface Options extends ReportOptions, RemoteRestoreOptions {
  readonly from?: string;
}

interface Undo {
  readonly command: string;
  /** Whether it restores a folder above the path. */
  readonly isWider: boolean;
}

export function addRestore(program: Command): void {
  aboutStore(program.command('restore'))
    .description('make a file or a folder what it was, as new versions, so that it can be undone')
    .argument('<path>', 'a file, folder or link; a deleted file needs no flag')
    .option('--at <time>', "a tag or a time, such as 10m, '2 hours ago' or 2026-04-03T14:30")
    .addOption(
      new Option('--version <number>', "one of a file's versions: a number, latest or previous").conflicts('at'),
    )
    .addOption(
      new Option('--from <url>', 'take it from a remote, with no store; its path counts from the top').conflicts(
        'store',
      ),
    )
    .option('--to <dest>', 'with --from: a file or -, or a new or empty folder (default: its name, here)')
    .option('--device <id>', 'with --from: whose history (default: the last device to have pushed)')
    .addOption(passphraseOption())
    .addOption(dryRunOption())
    .action(run);
}

async function run(argument: string, options: Options): Promise<void> {
  if (options.from !== undefined) return restoreFromRemote(options.from, argument, options);
  if ((options.to ?? options.device ?? options.passphraseFile) !== undefined)
    throw new YoreError('USAGE', '--to, --device and --passphrase-file go with --from.');
  const location = await targetOf(locateName(argument, options.store));
  const { store, path } = location;
  const { dryRun = false } = options;
  const when = await chosenState(location, options);
  const report = await withProgress(dryRun ? 'Comparing' : 'Restoring', () =>
    call(store, dryRun ? 'planRestore' : 'restore', { path, when }),
  );
  if (!dryRun && !report.steps.every(isChange)) process.exitCode = EXIT.failed;
  const undo = !dryRun && report.steps.some(isChange) ? undoOf(location, report) : undefined;
  if (!options.json) return print(asLines(report.steps, dryRun, undo));
  printJson({
    ...jsonPath(path),
    dryRun,
    steps: report.steps.map((step) => ({ ...step, ...jsonPath(step.path) })),
    before: dryRun ? null : timeBefore(report),
    undo: undo?.command ?? null,
  });
}

/** A daemon of the first release gives only the moment, which in that release is also the time. */
function timeBefore({ before, beforeTime = before }: RestoreReport): string {
  return exactTime(beforeTime);
}

function isChange({ action }: RestoreStep): boolean {
  return action !== 'skip';
}

/** A name cannot be restored to a moment when it did not exist, so the undo then restores the nearest folder that did. */
function undoOf({ store, path, realPath }: Location, report: RestoreReport): Undo {
  const depth = namesIn(path).length;
  const first = report.steps[0]!;
  const levels = first.action === 'create' ? Math.max(0, depth - namesIn(first.path).length + 1) : 0;
  const target = shellName(join(realPath ?? `/${path}`, ...Array<string>(levels).fill('..')));
  const flags = `--at ${timeBefore(report)}${realPath === undefined ? ` --store ${shellWord(store)}` : ''}`;
  return { command: `yore restore ${target} ${flags}`, isWider: levels > 0 };
}

function noteOn({ action, approximate }: RestoreStep): string {
  if (action === 'skip' && approximate)
    return '  (its version of that moment may have been dropped, and it already holds the one before that)';
  if (action === 'skip')
    return '  (its version of that moment is no longer kept, or something with no history is in the way)';
  return approximate ? '  (approximate: a later version from before that moment may have been dropped)' : '';
}

function asLines(steps: readonly RestoreStep[], dryRun: boolean, undo: Undo | undefined): string[] {
  if (steps.length === 0) return ['Nothing to restore: it is already as it was then.'];
  const listed = steps.filter((step, i) => dryRun || i < MOST_LISTED || noteOn(step) !== '');
  const lines = formatTable(
    listed.map((step) => [VERBS[step.action][dryRun ? 0 : 1], printablePath(step.path, step.kind) + noteOn(step)]),
  );
  if (listed.length < steps.length) lines.push(`and ${steps.length - listed.length} more`);
  const changes = steps.filter(isChange).length;
  const total = counted(changes, 'change') + (changes < steps.length ? `, with ${steps.length - changes} skipped` : '');
  lines.push(dryRun ? `Would make ${total}. Nothing was changed.` : `Made ${total}.`);
  if (undo) lines.push(`To undo${undo.isWider ? ' (with any later changes in that folder)' : ''}: ${undo.command}`);
  return lines;
}
