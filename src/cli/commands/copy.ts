import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { CopyReport } from '../../copy/session.js';
import { DEFAULT_WINDOW, MAX_WINDOW } from '../../delta/block-commands.js';
import { CYCLE_POLICIES, type CyclePolicy } from '../../delta/in-place.js';
import type { Pause } from '../../plain/streams.js';
import { EXIT } from '../output/failure.js';
import { updatingInPlace } from '../in-place.js';
import { excludeOption, type ExcludeOptions } from '../arguments/exclude.js';
import { dryRunOption, jsonOption } from '../arguments/options.js';
import { counted, formatBytes, formatTable, jsonPath, print, printablePath, printJson } from '../output/output.js';
import { argumentBytes } from '../arguments/paths.js';
import { withReadablePath } from '../arguments/readable-path.js';
import { withProgress } from '../output/progress.js';

const TURN_MS = 50;

interface CopyOptions extends ExcludeOptions {
  readonly inPlace?: boolean;
  readonly cycles: CyclePolicy;
  readonly window: number;
  readonly checksum?: boolean;
  readonly delete?: boolean;
  readonly dryRun?: boolean;
  readonly rsh: string;
  readonly remoteProgram: string;
  readonly stats?: boolean;
  readonly json?: boolean;
  readonly serve?: boolean;
}

export function addCopy(program: Command): void {
  program
    .command('copy')
    .description('copy a file or a tree, here or over a remote shell, sending only what differs')
    .usage('[options] <src> <dest>')
    .argument('[src]', 'a path or host:path; with a slash at the end, what the folder holds')
    .argument('[dest]', 'a path or host:path')
    .option('--in-place', 'update each file where it lies, with no second copy')
    .addOption(new Option('--cycles <policy>', 'how --in-place breaks cycles').choices(CYCLE_POLICIES).default('trim'))
    .option('--window <copies>', 'how many copies --in-place orders at a time', parseWindow, DEFAULT_WINDOW)
    .option('-c, --checksum', 'compare files by their bytes, not by size and time')
    .option('--delete', 'delete what the source does not have')
    .addOption(excludeOption('neither copy nor delete what matches, as in .gitignore; may be repeated'))
    .addOption(dryRunOption())
    .option('-e, --rsh <command>', 'the remote shell', 'ssh')
    .option('--remote-program <command>', 'how to run yore on the other host', 'yore')
    .option('--stats', 'report bytes sent, memory, and compression lost to cycles')
    .addOption(jsonOption())
    .addOption(new Option('--serve', 'be the far side of a copy').hideHelp())
    .action(run);
}

function parseWindow(text: string): number {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= MAX_WINDOW) return Number(text);
  throw new InvalidArgumentError(`It must be a whole number from 1 to ${MAX_WINDOW}.`);
}

async function run(
  src: string | undefined,
  dest: string | undefined,
  options: CopyOptions,
  command: Command,
): Promise<void> {
  if (options.serve) return serve();
  if (src === undefined || dest === undefined)
    command.error(`error: missing required argument '${src === undefined ? 'src' : 'dest'}'`);
  // Loaded late, since other commands have no use for its native calls.
  const { copy } = await import('../../copy/copy.js');
  const settings = { inPlace: false, checksum: false, delete: false, dryRun: false, ...options };
  const remote = { shell: options.rsh, program: options.remoteProgram };
  const work = (pause?: Pause): Promise<CopyReport> =>
    withReadablePath(src, (source) =>
      withProgress('Copying', (progress) =>
        copy(argumentBytes(source), argumentBytes(dest), { ...settings, ...remote }, { progress, pause }),
      ),
    );
  const report = await (settings.inPlace && !settings.dryRun ? updatingInPlace(() => work(heedSignals())) : work());
  if (report.failed > 0) process.exitCode = EXIT.failed;
  const { changes } = report;
  if (options.json)
    return printJson({
      dryRun: settings.dryRun,
      ...report,
      changes: changes.map(({ action, path }) => ({ action, ...jsonPath(path) })),
    });
  print(changes.map(({ action, path }) => `${action} ${printablePath(path)}`));
  const [copied, deleted] = options.dryRun ? ['Would copy', 'delete'] : ['Copied', 'deleted'];
  const deletions = report.deleted > 0 ? ` and ${deleted} ${report.deleted}` : '';
  print([`${copied} ${counted(report.files, 'file')} (${formatBytes(report.fileBytes)})${deletions}`]);
  if (options.stats) print(statistics(report));
  print(report.notices, process.stderr);
}

/** A local copy could otherwise go through a whole file without a turn of the event loop, where signals are handled. */
function heedSignals(): Pause {
  let due = 0;
  return () => {
    if (performance.now() < due) return undefined;
    due = performance.now() + TURN_MS;
    return yieldToEventLoop();
  };
}

async function serve(): Promise<void> {
  const [{ Channel }, { runServer }] = await Promise.all([
    import('../../copy/channel.js'),
    import('../../copy/session.js'),
  ]);
  if (!(await runServer(new Channel(process.stdin, process.stdout)))) process.exitCode = EXIT.failed;
}

function statistics(report: CopyReport): string[] {
  const row = (label: string, bytes: number): string[] => [label, `${bytes.toLocaleString('en-US')} bytes`];
  const share = ((100 * report.cycleBytes) / Math.max(1, report.fileBytes)).toFixed(3);
  const rows = [
    row('Sent by the source', report.sentBytes),
    row('Sent by the destination', report.receivedBytes),
    row('Literal data', report.literalBytes),
    [...row('Lost to cycles', report.cycleBytes), `${share}% of the files`],
    row('Written', report.writtenBytes),
    row('Memory for sums and graph', report.indexBytes),
    row('Peak memory, both sides', report.memoryBytes),
  ];
  return formatTable(rows, [1]);
}
