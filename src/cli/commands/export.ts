import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf, YoreError } from '../../errors.js';
import { makeFolders, missingFolders, removeIfEmpty } from '../../store/folders.js';
import { EXIT } from '../failure.js';
import { locate } from '../locate.js';
import { isEmptyFolder } from '../mount-checks.js';
import { yoreMountHolding } from '../mount-table.js';
import { aboutStore, type ReportOptions } from '../options.js';
import { counted, formatBytes, print, printJson } from '../output.js';
import { argumentBytes, isWithin, realFolder } from '../paths.js';
import { withProgress } from '../progress.js';

export function addExport(program: Command): void {
  aboutStore(program.command('export'))
    .description('write a plain copy of a folder, as it is or as it was')
    .argument('<dir>', 'a folder in the volume')
    .argument('<dest>', 'a folder outside the mount and the store: new or empty, unless --in-place')
    .option('--at <time|tag>', 'the moment to copy (default: now)')
    .option('--in-place', 'bring an existing copy up to date, writing only what differs')
    .option('--delete', 'with --in-place, delete what the folder does not have')
    .action(run);
}

interface ExportOptions extends ReportOptions {
  readonly at?: string;
  readonly inPlace?: boolean;
  readonly delete?: boolean;
}

async function run(dir: string, dest: string, options: ExportOptions): Promise<void> {
  const { inPlace } = options;
  if (options.delete && !inPlace) throw new YoreError('USAGE', '--delete needs --in-place.');
  const { store, path } = locate(dir, options.store);
  const destination = realFolder(dest);
  if (isWithin(destination, store) || yoreMountHolding(destination)?.source === store)
    throw new YoreError('EINVAL', `${destination} is inside the mount or its store. Choose a place outside both.`);
  if (!isEmptyFolder(destination, 'EINVAL') && !inPlace)
    throw new YoreError(
      'ENOTEMPTY',
      `${destination} is not empty. Choose an empty folder, or update it with --in-place.`,
    );
  const at = options.at === undefined ? undefined : argumentBytes(options.at);
  const newFolders = missingFolders(destination);
  try {
    makeDestination(destination, newFolders);
    const report = await withProgress('Exporting', (progress) =>
      call(store, 'export', { path, destination, at, inPlace, delete: options.delete }, progress),
    );
    if (report.failed > 0) process.exitCode = EXIT.failed;
    if (options.json) return printJson({ store, destination, ...report });
    const deletions = report.deleted ? `, and deleted ${report.deleted}` : '';
    print([`Exported ${counted(report.files, 'file')} (${formatBytes(report.bytes)}) to ${destination}${deletions}`]);
    print(report.notices, process.stderr);
  } catch (error) {
    removeIfEmpty(newFolders);
    throw error;
  }
}

function makeDestination(destination: string, missing: readonly string[]): void {
  try {
    makeFolders(missing);
  } catch (cause) {
    const advice = 'Choose a place where you can make folders.';
    throw new YoreError('EACCES', `Cannot create ${destination} (${codeOf(cause)}). ${advice}`, { cause });
  }
}
