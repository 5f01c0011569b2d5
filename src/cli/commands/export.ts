import type { Command } from 'commander';
import { call, requireFeature } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import type { ExportReport } from '../../plain/export.js';
import { outsideVolume, withFolder } from '../arguments/destination.js';
import { excludeOption, type ExcludeOptions } from '../arguments/exclude.js';
import { EXIT } from '../output/failure.js';
import { updatingInPlace } from '../in-place.js';
import { locate } from '../arguments/locate.js';
import { momentOf } from '../arguments/moments.js';
import { isEmptyFolder } from '../mounts/mount-checks.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { refuseSecondVersion, targetOf } from '../arguments/version-path.js';
import { counted, formatBytes, print, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

export function addExport(program: Command): void {
  aboutStore(program.command('export'))
    .description('write a plain copy of a folder, as it is or as it was')
    .argument('<dir>', 'a folder in the volume')
    .argument('<dest>', 'a folder outside the mount and the store: new or empty, unless --in-place')
    .option('--at <time>', 'as it was at a tag or a time (default: now)')
    .option('--in-place', 'bring an existing copy up to date, writing only what differs')
    .option('--delete', 'with --in-place, delete what the folder does not have')
    .addOption(excludeOption())
    .action(run);
}

interface ExportOptions extends ReportOptions, ExcludeOptions {
  readonly at?: string;
  readonly inPlace?: boolean;
  readonly delete?: boolean;
}

async function run(dir: string, dest: string, options: ExportOptions): Promise<void> {
  const { inPlace, exclude } = options;
  if (options.delete && !inPlace) throw new YoreError('USAGE', '--delete needs --in-place.');
  const target = await targetOf(locate(dir, options.store));
  refuseSecondVersion(target, { '--at': options.at });
  const { store, path } = target;
  const destination = outsideVolume(dest, store);
  if (!isEmptyFolder(destination, 'EINVAL') && !inPlace)
    throw new YoreError(
      'ENOTEMPTY',
      `${destination} is not empty. Choose an empty folder, or update it with --in-place.`,
    );
  const at = options.at === undefined ? target.moment : await momentOf({ store, path }, options.at);
  if (exclude.length > 0) await requireFeature(store, '--exclude');
  const work = (): Promise<ExportReport> =>
    withFolder(destination, () =>
      withProgress('Exporting', (progress) =>
        call(store, 'export', { path, destination, at, inPlace, delete: options.delete, exclude }, progress),
      ),
    );
  const report = await (inPlace ? updatingInPlace(work) : work());
  if (report.failed > 0) process.exitCode = EXIT.failed;
  if (options.json) return printJson({ store, destination, ...report });
  const deletions = report.deleted ? `, and deleted ${report.deleted}` : '';
  print([`Exported ${counted(report.files, 'file')} (${formatBytes(report.bytes)}) to ${destination}${deletions}`]);
  print(report.notices, process.stderr);
}
