import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import type { History } from '../../daemon/handlers/history.js';
import { codeOf } from '../../errors.js';
import type { ChangeInfo } from '../../volume/changes.js';
import { exactTime } from '../../volume/times.js';
import { locate } from '../locate.js';
import { momentOf } from '../moments.js';
import { noHistory } from '../no-history.js';
import { aboutStore, limitOption, type ReportOptions } from '../options.js';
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
} from '../output.js';
import { withProgress } from '../progress.js';

interface Options extends ReportOptions {
  readonly since?: string;
  readonly limit?: number;
  readonly names?: boolean;
}

export function addLog(program: Command): void {
  aboutStore(program.command('log'))
    .description("list a file's versions, or the changes in a folder")
    .argument('[path]', 'a file or folder, which may have been deleted', '.')
    .option('--since <time>', 'only what came after a time or a tag')
    .addOption(limitOption('only this many, the latest'))
    .addOption(new Option('--names', 'for a folder, list the names that have a history').conflicts(['since', 'limit']))
    .action(run);
}

async function run(argument: string, options: Options): Promise<void> {
  const { store, path } = locate(argument, options.store);
  const since = options.since === undefined ? undefined : await momentOf(store, options.since);
  const params = { path, since, limit: options.limit, namesOnly: options.names };
  const history = await withProgress('Reading history', () => call(store, 'history', params)).catch((error) => {
    throw codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR' ? noHistory(argument, path, options) : error;
  });
  if (options.json) printJson({ ...jsonPath(path), ...asJson(history) });
  else print(asLines(history));
}

function changeAsJson({ time, path, to, ...rest }: ChangeInfo): object {
  const target = to === undefined ? undefined : jsonPath(to);
  return { time: exactTime(time), ...jsonPath(path), ...rest, to: target?.path, toHex: target?.pathHex };
}

function asJson(history: History): object {
  if (history.kind === 'folder') {
    const names = history.names.map((entry) => ({ ...entry, ...jsonName(entry.name) }));
    return { ...history, names, changes: history.changes?.map(changeAsJson) };
  }
  const versions = history.versions.map((version) => ({
    ...version,
    ...jsonName(version.name),
    time: exactTime(Math.round(version.time * 1000)),
  }));
  return { ...history, versions };
}

function changeAsRow({ time, action, path, kind, version, size, to, program }: ChangeInfo): string[] {
  const target = to === undefined ? '' : ` -> ${printablePath(to, kind)}`;
  const saved = version === undefined ? '' : `  (version ${version}, ${formatBytes(size ?? 0)})`;
  return [formatTime(time / 1000), program || '-', action, printablePath(path, kind) + target + saved];
}

function asLines(history: History): string[] {
  if (history.kind === 'folder') {
    if (history.changes) return formatTable(history.changes.map(changeAsRow));
    return history.names.map(({ name, kind, deleted }) => printablePath(name, kind) + (deleted ? '  (deleted)' : ''));
  }
  const rows = history.versions.map(({ number, time, size, name, program }) => [
    `${number}`,
    formatTime(time),
    formatBytes(size),
    printable(name),
    program || '-',
  ]);
  return formatTable(rows, [0, 2]);
}
