import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { EXIT } from '../output/failure.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { counted, print, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

export function addMaterialize(program: Command): void {
  aboutVolume(program.command('materialize'))
    .description('turn every version that is stored as an operation back into bytes, and drop-bytes off')
    .action(run);
}

async function run(dir: string, options: ReportOptions): Promise<void> {
  const { store } = locate(dir, options.store);
  const { materialized, failures } = await withProgress('Replaying', () => call(store, 'materialize', {}));
  if (failures.length > 0) process.exitCode = EXIT.failed;
  if (options.json) return printJson({ materialized, failures });
  print(
    failures.flatMap((failure) => failure.split('\n')),
    process.stderr,
  );
  const left = failures.length > 0 ? `${failures.length} could not be` : 'None rests on a replay now';
  print([`Turned ${counted(materialized, 'version')} into bytes. ${left}, and drop-bytes is off.`]);
}
