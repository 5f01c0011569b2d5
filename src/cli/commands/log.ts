import { type Command, InvalidArgumentError, Option } from 'commander';
import { call, requireFeature } from '../../daemon/client.js';
import type { ListedChange, PathHistory } from '../../daemon/path-history.js';
import { codeOf } from '../../errors.js';
import type { ChangeInfo } from '../../volume/api/types.js';
import { exactTime } from '../../volume/times.js';
import type { VersionInfo } from '../../volume/api/history-queries.js';
import { excludeOption, type ExcludeOptions } from '../arguments/exclude.js';
import { locate } from '../arguments/locate.js';
import { momentSince } from '../arguments/moments.js';
import { noHistory } from '../arguments/no-history.js';
import { aboutStore, limitOption, type ReportOptions } from '../arguments/options.js';
import { targetOf } from '../arguments/version-path.js';
import { foldSummary } from '../output/fold.js';
import {
  formatBytes,
  formatTable,
  formatTime,
  jsonName,
  jsonPath,
  print,
  printable,
  printablePath,
  printJson,
} from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { logJobs } from './log-jobs.js';

interface Options extends ReportOptions, ExcludeOptions {
  readonly program?: string;
  readonly unfold?: boolean;
  readonly since?: string;
  readonly limit?: number;
  readonly names?: boolean;
  readonly jobs?: boolean;
}

export function addLog(program: Command): void {
  aboutStore(program.command('log'))
    .description("list a file's versions, or the changes in a folder")
    .argument('[path]', 'a file or folder, which may have been deleted', '.')
    .option('--since <time>', 'only what came after a time or a tag')
    .addOption(limitOption('only this many, the latest'))
    .addOption(new Option('--names', 'for a folder, list the names that have a history').conflicts(['since', 'limit']))
    .addOption(new Option('--program <name>', "only that program's changes").argParser(programName).conflicts('names'))
    .addOption(excludeOption())
    .option('--unfold', 'on a terminal too, list each change in .git and in what .gitignore names')
    .addOption(
      new Option('--jobs', 'list the jobs that made the changes, for yore undo').conflicts(['names', 'exclude']),
    )
    .action(run);
}

function programName(text: string): string {
  if (text === '') throw new InvalidArgumentError("It must be a name, as 'yore log' shows them.");
  return text;
}

async function run(argument: string, options: Options): Promise<void> {
  const { store, path } = await targetOf(locate(argument, options.store));
  const since = options.since === undefined ? undefined : await momentSince({ store, path }, options.since);
  if (options.jobs) return logJobs(argument, { store, path }, since, options);
  const { limit, exclude, program } = options;
  if (exclude.length > 0) await requireFeature(store, '--exclude');
  if (program !== undefined) await requireFeature(store, '--program');
  const fold = process.stdout.isTTY && !options.json && !options.unfold;
  const params = { path, since, limit, namesOnly: options.names, exclude, program, fold };
  const history = await withProgress('Reading history', () => call(store, 'history', params)).catch((error) => {
    throw codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR' ? noHistory(argument, options) : error;
  });
  if (options.json) printJson({ ...jsonPath(path), ...asJson(history) });
  else print(asLines(history));
}

const microsOf = ({ time }: VersionInfo): number => Math.round(time * 1000);

function changeAsJson({ time, path, to, ...rest }: ChangeInfo): object {
  const target = to === undefined ? undefined : jsonPath(to);
  const shown = { time: exactTime(time), ...jsonPath(path), ...rest, moment: undefined };
  return { ...shown, to: target?.path, toHex: target?.pathHex };
}

function versionAsJson(version: VersionInfo): object {
  return { ...version, ...jsonName(version.name), time: exactTime(microsOf(version)), moment: undefined };
}

function asJson({ kind, versions, names, changes }: PathHistory): object {
  return {
    kind,
    versions: versions?.map(versionAsJson),
    names: names?.map((entry) => ({ ...entry, ...jsonName(entry.name) })),
    changes: changes?.map(changeAsJson),
  };
}

/**
 * If the clock was set back and showed a second twice, that second would select its later occurrence. So it is shown in
 * full.
 */
function shownTime(micros: number, moment: number, repeated: ReadonlySet<number>): string {
  return formatTime(micros / 1000, repeated.has(moment));
}

function changeAsRow({ action, path, kind, version, size, to, program, folded }: ListedChange, time: string): string[] {
  if (folded)
    return [
      time,
      (folded.program ?? '(several)') || '-',
      folded.action ?? 'changed',
      foldSummary(folded.fold, folded.count),
    ];
  const target = to === undefined ? '' : ` -> ${printablePath(to, kind)}`;
  const saved = version === undefined ? '' : `  (version ${version}, ${formatBytes(size ?? 0)})`;
  return [time, program || '-', action, printablePath(path, kind) + target + saved];
}

function folderLines({ names = [], changes, repeated }: PathHistory): string[] {
  if (!changes)
    return names.map(({ name, kind, deleted }) => printablePath(name, kind) + (deleted ? '  (deleted)' : ''));
  const twice = new Set(repeated);
  return formatTable(changes.map((change) => changeAsRow(change, shownTime(change.time, change.moment, twice))));
}

function fileLines({ versions = [], repeated }: PathHistory): string[] {
  const twice = new Set(repeated);
  const rows = versions.map((version) => [
    `${version.number}`,
    shownTime(microsOf(version), version.moment, twice),
    formatBytes(version.size),
    printable(version.name),
    version.program || '-',
  ]);
  return formatTable(rows, [0, 2]);
}

/** A name that has been both a file and a folder shows both histories, ending with what it last was. */
function asLines(history: PathHistory): string[] {
  const [file, folder] = [fileLines(history), folderLines(history)];
  const isFile = history.kind === 'file';
  const [former, latest] = isFile ? [folder, file] : [file, folder];
  if (former.length === 0) return latest;
  const [formerKind, latestKind] = isFile ? ['folder', 'file'] : ['file', 'folder'];
  return [`As a ${formerKind}:`, ...former, ...(latest.length > 0 ? [`As a ${latestKind}:`, ...latest] : [])];
}
