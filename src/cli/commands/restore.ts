import { type Command, Option } from 'commander';
import { call, requireFeature } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { EXIT } from '../output/failure.js';
import { locateName } from '../arguments/locate.js';
import { chosenState } from '../arguments/moments.js';
import { aboutStore, dryRunOption, type ReportOptions } from '../arguments/options.js';
import { excludeOption } from '../arguments/exclude.js';
import { print, printJson } from '../output/output.js';
import { isChange, restoreJson, restoreLines } from '../output/restore-report.js';
import { passphraseOption } from '../arguments/passphrase.js';
import { targetOf } from '../arguments/version-path.js';
import { withProgress } from '../output/progress.js';
import { type RemoteRestoreOptions, restoreFromRemote } from '../remotes/restore.js';

interface Options extends ReportOptions, RemoteRestoreOptions {
  readonly from?: string;
  readonly keepTimes?: boolean;
}

export function addRestore(program: Command): void {
  aboutStore(program.command('restore'))
    .description('make a file or a folder what it was, as new versions, so that it can be undone')
    .argument('<path>', 'a file, folder or link; a deleted file needs no flag')
    .option('--at <time>', "a tag or a time, such as 10m, '2 hours ago' or 2026-04-03T14:30")
    .addOption(
      new Option('--version <number>', "one of a file's versions: a number, latest or previous").conflicts('at'),
    )
    .addOption(excludeOption('leave what matches as it is, as in .gitignore; may be repeated'))
    .option('--keep-times', 'give files their old modification times, though make may then miss the change')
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
  const { dryRun = false, exclude, keepTimes, json } = options;
  if (exclude.length > 0) await requireFeature(store, '--exclude');
  const when = await chosenState(location, options);
  const report = await withProgress(dryRun ? 'Comparing' : 'Restoring', () =>
    call(store, dryRun ? 'planRestore' : 'restore', { path, when, exclude, keepTimes, summary: !json }),
  );
  if (!dryRun && !report.steps.every(isChange)) process.exitCode = EXIT.failed;
  const restored = { location, report, dryRun, exclude };
  if (json) printJson(restoreJson(restored));
  else print(restoreLines(restored));
}
