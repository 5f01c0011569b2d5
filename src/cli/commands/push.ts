import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { MISSING_ADVICE } from '../../remote/lazy/missing-advice.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, type ReportOptions } from '../arguments/options.js';
import { counted, formatBytes, print, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { chosenRemotes, onEach, remoteOption, type RemoteOptions } from '../remotes/access.js';

export function addPush(program: Command): void {
  aboutVolume(program.command('push'))
    .description('send all the history that a remote lacks')
    .addOption(remoteOption())
    .action(run);
}

async function run(dir: string, options: ReportOptions & RemoteOptions): Promise<void> {
  const { store } = locate(dir, options.store);
  const remotes = await onEach(await chosenRemotes(store, options), async (url) => {
    const report = await withProgress('Pushing', (progress) => call(store, 'push', { url }, progress));
    const { versions, sentBytes } = report;
    const line =
      report.damaged > 0
        ? `Pushed only part of what ${url} lacks`
        : sentBytes > 0
          ? `Pushed ${counted(versions, 'version')} to ${url}, in ${formatBytes(sentBytes)}`
          : `Nothing to push to ${url}`;
    const made = report.replayed > 0 ? [`The server made ${report.replayed} of them from their logs.`] : [];
    if (!options.json) print([line, ...made]);
    return report;
  });
  if (options.json) printJson({ remotes });
  const damaged = Math.max(...remotes.map((outcome) => (outcome.error === undefined ? outcome.damaged : 0)));
  const advice = remotes.some((outcome) => outcome.error === undefined && outcome.hasMissing)
    ? ["Some were evicted, and are on no remote. 'yore check' lists them.", ...MISSING_ADVICE].join('\n')
    : 'Run: yore check --repair';
  if (damaged > 0)
    throw new YoreError('DAMAGED', `${counted(damaged, 'version')} could not be read here, and did not go.\n${advice}`);
}
