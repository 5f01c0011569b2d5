import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import type { UsageInfo } from '../../volume/api/types.js';
import { locate } from '../arguments/locate.js';
import { aboutStore, limitOption, type ReportOptions } from '../arguments/options.js';
import { targetOf } from '../arguments/version-path.js';
import { counted, formatBytes, formatTable, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

const DEFAULT_ROWS = 20;

type Figures = Omit<UsageInfo, 'path' | 'deleted'>;

export function addDu(program: Command): void {
  aboutStore(program.command('du'))
    .description("show which files' histories take the most space")
    .argument('[path]', 'a file or folder, which may have been deleted', '.')
    .addOption(limitOption(`only this many files (default: ${DEFAULT_ROWS}, or all with --json)`))
    .action(run);
}

async function run(argument: string, options: ReportOptions & { limit?: number }): Promise<void> {
  const { store, path } = await targetOf(locate(argument, options.store));
  const files = await withProgress('Measuring', () => call(store, 'usage', { path }));
  if (files.length === 0 && path !== '')
    throw new YoreError(
      'ENOENT',
      `No file at or below ${printable(path)} has a history. Run 'yore du' on a folder above it.`,
    );
  const sum = (figure: keyof Figures): number => files.reduce((total, file) => total + file[figure], 0);
  const total = {
    versions: sum('versions'),
    logicalBytes: sum('logicalBytes'),
    storedBytes: sum('storedBytes'),
    historyBytes: sum('historyBytes'),
  };
  const shown = files.slice(0, options.limit ?? (options.json ? Infinity : DEFAULT_ROWS));
  if (options.json)
    return printJson({ ...jsonPath(path), total, files: shown.map((file) => ({ ...file, ...jsonPath(file.path) })) });
  const hidden = shown.length < files.length ? ` (-n ${files.length} lists them all)` : '';
  const rows = [
    ['HISTORY', 'STORED', 'AS COPIES', 'VERSIONS', 'FILE'],
    ...shown.map((file) => asRow(file, printable(file.path) + (file.deleted ? '  (deleted)' : ''))),
    asRow(total, `in all, for ${counted(files.length, 'file')}${hidden}`),
  ];
  print(formatTable(rows, [0, 1, 2, 3]));
}

function asRow({ historyBytes, storedBytes, logicalBytes, versions }: Figures, label: string): string[] {
  return [...[historyBytes, storedBytes, logicalBytes].map(formatBytes), `${versions}`, label];
}
