import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import type { PullReport } from '../../remote/sync/pull.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { describeNewConflict } from '../output/conflicts.js';
import { counted, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { chosenRemotes, onEach, remoteOption, type RemoteOptions } from '../remotes/access.js';

const MOST_LISTED = 20;

export function addPull(program: Command): void {
  aboutVolume(program.command('pull'))
    .description("bring in other devices' changes; a file that changed on both sides keeps both contents")
    .addOption(remoteOption())
    .action(run);
}

async function run(dir: string, options: ReportOptions & RemoteOptions): Promise<void> {
  const { store } = locate(dir, options.store);
  const urls = await chosenRemotes(store, options);
  const synced = (await call(store, 'remoteStatus', {})).find(({ url, syncs }) => syncs && urls.includes(url));
  const remotes = await onEach(synced ? [synced.url] : urls, async (url) => {
    const report = await withProgress('Pulling', (progress) => call(store, 'pull', { url }, progress));
    if (!options.json) print(asLines(url, report));
    const { changes, conflicts, waiting, requests, sentBytes, receivedBytes } = report;
    const paths = { conflicts: conflicts.map(jsonPath), waiting: waiting.map(({ path }) => jsonPath(path)) };
    return { changes, ...paths, requests, sentBytes, receivedBytes };
  });
  if (options.json) printJson({ remotes });
}

function asLines(url: string, { changes, conflicts, waiting }: PullReport): string[] {
  const nothing = waiting.length > 0 ? `Nothing from ${url} can be applied yet` : `Nothing new came from ${url}`;
  return [
    changes > 0 ? `Pulled ${counted(changes, 'change')} from ${url}` : nothing,
    ...conflicts.map(describeNewConflict),
    ...waiting
      .slice(0, MOST_LISTED)
      .map(({ path }) => `Left for later, as it is in use or is ignored here: ${printable(path)}`),
    ...(waiting.length > MOST_LISTED ? [`and ${waiting.length - MOST_LISTED} more`] : []),
  ];
}
