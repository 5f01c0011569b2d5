import type { Command } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { KeptInfo, PurgeReport } from '../../volume/api/types.js';
import { confirm } from '../arguments/confirm.js';
import { locateName } from '../arguments/locate.js';
import { noHistory } from '../arguments/no-history.js';
import { aboutStore, dryRunOption, type ReportOptions } from '../arguments/options.js';
import { targetOf } from '../arguments/version-path.js';
import { counted, jsonPath, print, printable, printJson } from '../output/output.js';
import { withProgress } from '../output/progress.js';
import { jsonDevice, onEach, remotesOf, stillFull } from '../remotes/access.js';

const MOST_NAMED = 10;
const REASONS: Record<KeptInfo['reason'], string> = {
  current: 'it still exists, so its present content stays; delete it and purge again to erase that',
  same: 'it holds the same bytes as an erased version; purge it too to erase them',
  part: 'it shares some bytes with an erased version; purge it too to erase them',
};

interface Options extends ReportOptions {
  readonly yes?: boolean;
  readonly dryRun?: boolean;
}

export function addPurge(program: Command): void {
  aboutStore(program.command('purge'))
    .description('erase the history of a file or a folder for good, tagged versions included')
    .argument('<path>', 'a file or folder, which may have been deleted')
    .option('-y, --yes', 'do not ask first')
    .addOption(dryRunOption())
    .action(run);
}

async function run(argument: string, { yes, dryRun = false, ...options }: Options): Promise<void> {
  const { store, path, when } = await targetOf(locateName(argument, options.store));
  const subject = path === '' ? 'every file in the volume' : printable(path);
  if (when)
    throw new YoreError(
      'USAGE',
      `That path names one version, but purge erases a whole history. Nothing was erased.\nTo erase every version of ${subject}, give its own path.`,
    );
  const purge = (isPlan: boolean): Promise<PurgeReport> =>
    withProgress(isPlan ? 'Reading history' : 'Erasing', (progress) =>
      call(store, isPlan ? 'planPurge' : 'purge', { path }, progress),
    ).catch((error) => {
      throw codeOf(error) === 'ENOENT' ? noHistory(argument, options) : error;
    });

  if (!yes && !dryRun) {
    const plan = await purge(true);
    const extent = extentOf(plan, subject);
    if (!process.stdin.isTTY || !process.stderr.isTTY)
      throw new YoreError(
        'USAGE',
        `This would erase ${extent} for good, and there is no terminal to ask on.\nAdd --yes to go ahead.`,
      );
    print(keptLines(plan), process.stderr);
    if (!(await confirm(`Erase ${extent}? This cannot be undone. [y/N] `)))
      throw new YoreError('ECANCELED', 'Nothing was erased.');
  }
  const report = await purge(dryRun);
  const erased = `${dryRun ? 'Would erase' : 'Erased'} ${extentOf(report, subject)}.`;
  if (!options.json) print([erased, ...keptLines(report)]);
  const remotes = await onEach(dryRun ? [] : await remotesOf(store), (url) => purgeRemote(store, url, options));
  const kept = report.kept.map((file) => ({ ...file, ...jsonPath(file.path) }));
  if (options.json) printJson({ ...jsonPath(path), dryRun, ...report, kept, remotes });
}

function extentOf({ versions, operations }: PurgeReport, subject: string): string {
  const commands = operations > 0 ? ` and ${counted(operations, 'recorded command')} that used it` : '';
  return `${counted(versions, 'version')} of ${subject}${commands}`;
}

async function purgeRemote(store: string, url: string, { json }: Options): Promise<{ otherDevices: object[] }> {
  const { devices, isStillFull } = await withProgress('Erasing on the remote', () =>
    call(store, 'collect', { url }),
  ).catch((cause) => {
    const problem = `The purge has not reached ${url}, and will with the next push that does.`;
    throw new YoreError('UNREACHABLE', `${problem}\n${messageOf(cause).replaceAll('\n', ' ')}`, { cause });
  });
  const others = devices.map(({ id, label }) => `${id} (${label})`).join(', ');
  const caveat = [
    `It has not reached the histories of ${others}, which may hold the same versions there.`,
    'Purge on each of those too, or if one is gone, run: yore remote collect --retire ID',
  ];
  if (!json) print([`Erased from this device's history on ${url}.`, ...(others ? caveat : [])]);
  if (isStillFull) print(stillFull(url).split('\n'), process.stderr);
  return { otherDevices: devices.map(jsonDevice) };
}

/** Files that merely still exist are no surprise, so only the first few are named. */
function keptLines({ kept, setAside }: PurgeReport): string[] {
  const current = kept.filter(({ reason }) => reason === 'current');
  const describe = ({ path, reason }: KeptInfo): string => `Keeping ${printable(path)}: ${REASONS[reason]}.`;
  return [
    ...current.slice(0, MOST_NAMED).map(describe),
    ...(current.length > MOST_NAMED ? [`Likewise for ${counted(current.length - MOST_NAMED, 'more file')}.`] : []),
    ...kept.filter(({ reason }) => reason !== 'current').map(describe),
    ...setAside.map((path) => `A repair left ${path}, which may hold the bytes too; delete it by hand.`),
  ];
}
