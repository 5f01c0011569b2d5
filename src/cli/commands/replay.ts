import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import type { ReplayReport } from '../../replay/manual-replay.js';
import { outsideVolume, withFolder } from '../arguments/destination.js';
import { EXIT } from '../output/failure.js';
import { aboutVersion, chosenVersion, type VersionOptions } from '../arguments/moments.js';
import { isEmptyFolder } from '../mounts/mount-checks.js';
import { wholeNumber } from '../arguments/options.js';
import { counted, formatTable, jsonPath, print, printable, printJson } from '../output/output.js';
import { bytesOf, textOf } from '../arguments/paths.js';
import { withProgress } from '../output/progress.js';

interface Options extends VersionOptions {
  readonly calls?: boolean;
  readonly stopAt?: number;
  readonly to?: string;
}

export function addReplay(program: Command): void {
  aboutVersion(program.command('replay'))
    .description('run the command that made a version again, in a sandbox, and compare what it makes')
    .addOption(new Option('--calls', 'only list its recorded system calls').conflicts(['stopAt', 'to']))
    .option('--stop-at <call>', 'stop when the call with this number returns', wholeNumber)
    .option('--to <dir>', 'write the files of the volume that it used, as they were then, to a new or empty folder')
    .action(run);
}

async function run(argument: string, options: Options): Promise<void> {
  const { stopAt, to, json } = options;
  if (stopAt !== undefined && to === undefined)
    throw new YoreError('USAGE', '--stop-at needs --to, a folder for the files.');
  const { store, path, when } = await chosenVersion(argument, options);
  if (options.calls) {
    const calls = await call(store, 'recordedCalls', { path, when });
    if (json) return printJson({ calls: calls.map((made) => ({ ...made, subject: textOf(made.subject) })) });
    return print(
      formatTable(
        calls.map((made) => [`${made.number}`, made.program, made.call, printable(made.subject)]),
        [0],
      ),
    );
  }
  const folder = to === undefined ? undefined : outsideVolume(to, store);
  if (folder && !isEmptyFolder(folder, 'EEXIST'))
    throw new YoreError('EEXIST', `${folder} is not empty. Choose a new folder.`);
  const replay = (): Promise<ReplayReport> =>
    withProgress('Replaying', () =>
      call(store, 'replay', { path, when, stopAt, destination: folder && bytesOf(folder) }),
    );
  const report = await (folder ? withFolder(folder, replay) : replay());
  if (report.outputs.some(({ same }) => !same)) process.exitCode = EXIT.failed;
  const outputs = report.outputs.map((output) => ({ ...output, ...jsonPath(output.path) }));
  if (json) return printJson({ ...report, outputs, files: report.files.map(jsonPath) });
  print([
    ...report.outputs.map((output) => `${output.same ? 'the same' : 'differs'}: ${printable(output.path)}`),
    ...(to === undefined ? [] : [`Wrote ${counted(report.files.length, 'file')} to ${to}`]),
  ]);
}
