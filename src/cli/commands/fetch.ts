import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { locate } from '../arguments/locate.js';
import { aboutStore, type ReportOptions } from '../arguments/options.js';
import { refuseSecondVersion, targetOf } from '../arguments/version-path.js';
import { EXIT } from '../output/failure.js';
import { counted, formatBytes, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

export function addFetch(program: Command): void {
  aboutStore(program.command('fetch'))
    .description('bring back the files and versions that are only on a remote')
    .argument('[path]', 'a file or folder in the volume', '.')
    .option('--current', 'only the current files, such as to work offline in a lazy clone')
    .action(run);
}

async function run(given: string, options: ReportOptions & { current?: boolean }): Promise<void> {
  const target = await targetOf(locate(given, options.store));
  refuseSecondVersion(target, { '--current': options.current });
  const { store, path } = target;
  const { fetched, bytes, missing } = await withProgress('Fetching', (progress) =>
    call(store, 'fetchBack', { path, onlyCurrent: options.current }, progress),
  );
  if (missing.length > 0) process.exitCode = EXIT.damage;
  if (options.json)
    return printJson({ fetched, bytes, missing: missing.map((item) => ({ ...item, ...jsonPath(item.path) })) });
  print([
    ...missing.map((item) => `missing: ${printable(item.path || '.')}: ${item.problem}`),
    `Fetched ${counted(fetched, 'version')}, ${formatBytes(bytes)} in all.`,
  ]);
}
