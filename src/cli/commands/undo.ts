import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { UndoRequest, UndoResult } from '../../daemon/handlers/undo.js';
import { YoreError } from '../../errors.js';
import { confirm } from '../arguments/confirm.js';
import { excludeOption, type ExcludeOptions } from '../arguments/exclude.js';
import { locate, type Location } from '../arguments/locate.js';
import { momentSince } from '../arguments/moments.js';
import { aboutStore, dryRunOption, type ReportOptions } from '../arguments/options.js';
import { EXIT } from '../output/failure.js';
import { counted, print, printJson, shellWord } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { countChanges, jsonStep, stepLines, subjectOf, undoLines } from '../output/undo-report.js';

interface Options extends ReportOptions, ExcludeOptions {
  readonly program?: string;
  readonly since?: string;
  readonly dryRun?: boolean;
  readonly yes?: boolean;
}

export function addUndo(program: Command): void {
  aboutStore(program.command('undo'))
    .description("take back one job's or one program's changes, and keep everything else")
    .argument('[job]', "an id from 'yore log --jobs', such as 17 or run-3 (default: the latest job)")
    .option('--program <name>', 'with --since: everything that this program changed')
    .option('--since <time>', "with --program: a tag or a time, such as 10m, '2 hours ago' or 14:30")
    .addOption(excludeOption())
    .addOption(dryRunOption())
    .option('-y, --yes', 'do not ask first')
    .action(run);
}

async function run(job: string | undefined, options: Options): Promise<void> {
  const { dryRun = false, exclude, program, json } = options;
  checkUsage(job, options);
  const location = locate('.', options.store);
  let target = await chosenTarget(location, job, options);
  const request = (isPlan: boolean): Promise<UndoResult> =>
    withProgress(isPlan ? 'Comparing' : 'Undoing', () =>
      call(location.store, isPlan ? 'planUndo' : 'undo', { target, exclude, base: location.path }),
    );

  if (!dryRun && !options.yes && process.stdin.isTTY && process.stderr.isTTY) {
    const plan = await request(true);
    // Another job may be the latest by the time the question is answered.
    target ??= { job: String(plan.jobs[0]!.number) };
    await ask(plan, program);
  }
  const result = await request(dryRun);
  if (result.steps.some(({ action }) => action === 'skip')) process.exitCode = EXIT.failed;
  const store = location.realPath === undefined ? ` --store ${shellWord(location.store)}` : '';
  const undo = result.undoneBy === undefined ? null : `yore undo ${result.undoneBy}${store}`;
  if (json)
    return printJson({ jobs: result.jobs.map(({ id }) => id), dryRun, steps: result.steps.map(jsonStep), undo });
  print([...undoLines(result, { dryRun, program }), ...(undo ? [`To take that back: ${undo}`] : [])]);
}

function checkUsage(job: string | undefined, { program, since }: Options): void {
  if (job !== undefined && (program ?? since) !== undefined)
    throw new YoreError('USAGE', 'Name either a job, or a program with --program and --since.');
  if ((program === undefined) !== (since === undefined))
    throw new YoreError('USAGE', '--program and --since go together, as in: yore undo --program sed --since 10m');
  if (program === '') throw new YoreError('USAGE', "The program's name is empty.");
}

async function chosenTarget(
  { store }: Location,
  job: string | undefined,
  { program, since }: Options,
): Promise<UndoRequest['target']> {
  if (program !== undefined) return { program, since: await momentSince({ store, path: '' }, since!) };
  return job === undefined ? undefined : { job };
}

async function ask(plan: UndoResult, program: string | undefined): Promise<void> {
  const changes = countChanges(plan);
  if (changes === 0) return;
  print(stepLines(plan, { isPlan: true, isComplete: false }), process.stderr);
  process.stderr.write('\n');
  print([`This undoes ${subjectOf(plan, program)}.`], process.stderr);
  if (!(await confirm(`Make ${counted(changes, 'change')}? [y/N] `)))
    throw new YoreError('ECANCELED', 'Nothing was changed.');
}
