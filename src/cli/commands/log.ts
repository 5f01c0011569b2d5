import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { History } from '../../daemon/handlers.js';
import { codeOf, YoreError } from '../../errors.js';
import { locate } from '../locate.js';
import { jsonOption, storeOption, type ReportOptions } from '../options.js';
import { formatBytes, formatTable, formatTime, jsonName, print, printable, printJson } from '../output.js';
import { argumentBytes, textOf } from '../paths.js';

export function addLog(program: Command): void {
  program
    .command('log')
    .description("list a file's versions, or the names in a folder that have a history")
    .argument('[path]', 'a file or folder, which may have been deleted', '.')
    .addOption(storeOption())
    .addOption(jsonOption())
    .action(run);
}

async function run(argument: string, options: ReportOptions): Promise<void> {
  const { store, path } = locate(argument, options.store);
  const history = await call(store, 'history', { path }).catch((error) => {
    if (codeOf(error) !== 'ENOENT' && codeOf(error) !== 'ENOTDIR') throw error;
    const advice =
      options.store === undefined
        ? "Run 'yore log' on its folder to see the names that have one."
        : "With --store, give the path from the volume's root.";
    throw new YoreError('ENOENT', `${printable(argumentBytes(argument))} has no history.\n${advice}`);
  });
  if (options.json) printJson({ path: textOf(path), ...asJson(history) });
  else print(asLines(history));
}

function asJson(history: History): object {
  if (history.kind === 'folder') {
    return { ...history, names: history.names.map((entry) => ({ ...entry, ...jsonName(entry.name) })) };
  }
  const versions = history.versions.map((version) => ({
    ...version,
    ...jsonName(version.name),
    time: new Date(version.time).toISOString(),
  }));
  return { ...history, versions };
}

function asLines(history: History): string[] {
  if (history.kind === 'folder') {
    return history.names.map(
      ({ name, kind, deleted }) => printable(name) + (kind === 'folder' ? '/' : '') + (deleted ? '  (deleted)' : ''),
    );
  }
  const rows = history.versions.map(({ number, time, size, name }) => [
    `${number}`,
    formatTime(time),
    formatBytes(size),
    printable(name),
  ]);
  return formatTable(rows, [0, 2]);
}
