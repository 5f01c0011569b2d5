import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { formatBytes, print, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';

export function addCompact(program: Command): void {
  aboutVolume(program.command('compact'))
    .description('finish all packing and free dead space; no version is dropped')
    .action(run);
}

async function run(dir: string, options: ReportOptions): Promise<void> {
  const { store } = locate(dir, options.store);
  const { before, after } = await withProgress('Compacting', (progress) => call(store, 'compact', {}, progress));
  if (options.json) return printJson({ store, storedBytesBefore: before.storedBytes, ...after });
  const sizes = `${formatBytes(before.storedBytes)} before, ${formatBytes(after.storedBytes)} now`;
  print([`Compacted ${store}`, `${sizes}, for ${formatBytes(after.logicalBytes)} of versions`]);
}
