/** `yore remote upgrade`. */
import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import type { UpgradeReport } from '../../remote/upgrade.js';
import { confirm } from '../arguments/confirm.js';
import { locate } from '../arguments/locate.js';
import { aboutVolume, dryRunOption, type ReportOptions } from '../arguments/options.js';
import { formatTable, formatTime, print, printJson } from '../output/output.js';
import { chosenRemotes, jsonDevice, onEach, remoteOption, type RemoteOptions } from './access.js';

interface Options extends ReportOptions, RemoteOptions {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

export function addUpgrade(remote: Command): void {
  aboutVolume(remote.command('upgrade'))
    .description('move a remote to the newest format, which earlier releases of yore cannot use')
    .option('-y, --yes', 'do not ask first')
    .addOption(dryRunOption())
    .addOption(remoteOption())
    .action(run);
}

function describeDevices(url: string, { outdated }: UpgradeReport): string[] {
  if (outdated.length === 0) return [`Every device that has pushed to ${url} has a release that knows the new format.`];
  const rows = outdated.map(({ id, label, pushedAt }) => ['', id, label, `last push ${formatTime(pushedAt)}`]);
  return [`These devices may run an earlier release, and will need this one to use ${url}:`, ...formatTable(rows)];
}

async function run(dir: string, { yes, dryRun = false, ...options }: Options): Promise<void> {
  const { store } = locate(dir, options.store);
  const say = (lines: string[]): void => print(options.json ? [] : lines);
  const remotes = await onEach(await chosenRemotes(store, options), async (url) => {
    const plan = await call(store, 'upgradeRemote', { url, dryRun: true });
    const { from, to } = plan;
    say(from === to ? [`${url} has format ${to} already.`] : describeDevices(url, plan));
    if (from < to && dryRun) say([`Would move it from format ${from} to ${to}. Nothing was changed.`]);
    else if (from < to) {
      const asks = !yes && !options.json && process.stdin.isTTY && process.stderr.isTTY;
      if (asks && !(await confirm(`Move it to format ${to}? This cannot be undone. [y/N] `)))
        throw new YoreError('ECANCELED', `${url} keeps format ${from}.`);
      await call(store, 'upgradeRemote', { url, dryRun: false });
      say([`Moved ${url} from format ${from} to ${to}.`]);
    }
    return { from, to, outdated: plan.outdated.map(jsonDevice) };
  });
  if (options.json) printJson({ dryRun, remotes });
}
