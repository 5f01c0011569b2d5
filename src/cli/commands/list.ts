import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { defaultStoresFolder, PARTIAL_CLONE } from '../arguments/locate.js';
import { isStale, yoreMounts } from '../mounts/yore-mounts.js';
import { jsonOption, type ReportOptions } from '../arguments/options.js';
import { formatTable, print, printJson } from '../output/output.js';
import { realFolder } from '../arguments/paths.js';

interface StoreInfo {
  readonly store: string;
  readonly state: 'mounted' | 'stale' | 'unmounted';
  readonly mountPoint: string | null;
}

export function addList(program: Command): void {
  program
    .command('list')
    .description('list the stores that are mounted, and those in the default place')
    .addOption(jsonOption())
    .action(run);
}

async function run({ json }: ReportOptions): Promise<void> {
  const found = new Map<string, StoreInfo>();
  // A store's own mount comes before any bind mount of it.
  for (const { source: store, mountPoint } of yoreMounts())
    if (!found.has(store))
      found.set(store, { store, state: (await isStale(mountPoint)) ? 'stale' : 'mounted', mountPoint });
  for (const store of defaultStores())
    if (!found.has(store)) found.set(store, { store, state: 'unmounted', mountPoint: null });
  const stores = [...found.values()];
  if (json) return printJson({ stores });
  if (stores.length === 0) return print(['There are no stores yet. Make one with: yore mount DIR'], process.stderr);
  print(
    formatTable([
      ['FOLDER', 'STATE', 'STORE'],
      ...stores.map(({ mountPoint, state, store }) => [mountPoint ?? '-', state, store]),
    ]),
  );
}

function defaultStores(): string[] {
  const folder = defaultStoresFolder();
  const paths = (existsSync(folder) ? readdirSync(folder) : []).sort().map((name) => join(folder, name));
  return paths.filter((path) => !path.endsWith(PARTIAL_CLONE) && existsSync(join(path, 'format'))).map(realFolder);
}
