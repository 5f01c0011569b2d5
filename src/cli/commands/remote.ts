import { resolve } from 'node:path';
import type { Command } from 'commander';
import { call, callDaemon } from '../../daemon/client.js';
import { YoreError } from '../../errors.js';
import { normalUrl } from '../../remote/objects/address.js';
import { locate } from '../arguments/locate.js';
import { aboutStore, aboutVolume, type ReportOptions } from '../arguments/options.js';
import { formatBytes, formatTable, formatTime, print, printJson, shellWord } from '../output/output.js';
import { passphraseOption, type PassphraseOptions } from '../arguments/passphrase.js';
import { textOf } from '../arguments/paths.js';
import { withProgress } from '../output/progress.js';
import {
  chosenRemotes,
  describeRemote,
  jsonDevice,
  jsonRemote,
  onEach,
  remoteOption,
  type RemoteOptions,
  stillFull,
  unlockRemote,
} from '../remotes/access.js';
import { addPassphrase } from '../remotes/passphrase.js';
import { addUpgrade } from '../remotes/upgrade.js';

type Options = ReportOptions & RemoteOptions;

export function addRemote(program: Command): void {
  const remote = program.command('remote').description("manage a volume's remotes: places for backup and sync");
  const withUrl = (name: string, description: string): Command =>
    aboutStore(remote.command(name))
      .description(description)
      .argument('<dir>', 'any path in the volume')
      .argument('<url>', 'a folder, or s3://bucket/prefix with the usual AWS_* variables');
  withUrl('add', 'add a remote, making it if need be, or renew its S3 keys and settings')
    .option('--backup-only', 'do not sync through it, as is so anyway if the volume syncs through another')
    .option('--take-over', 'where only one device may write to it, make that this one')
    .addOption(passphraseOption())
    .action(add);
  withUrl('remove', 'forget a remote, and leave it as it is')
    .option('--force', 'even if it has the only copy of some versions')
    .action(remove);
  aboutVolume(remote.command('list')).description('show how far behind each remote is').action(list);
  aboutVolume(remote.command('devices'))
    .description('list the devices whose histories a remote keeps')
    .addOption(remoteOption())
    .action(devices);
  aboutVolume(remote.command('collect'))
    .description('push, and then free what no device needs on a remote')
    .option('--retire <device>', 'also erase the history of a device that is gone, by its id')
    .option('--force', 'retire it even if it keeps some versions only on the remote')
    .addOption(remoteOption())
    .action(collect);
  addPassphrase(remote);
  addUpgrade(remote);
}

async function add(
  dir: string,
  url: string,
  options: Options & PassphraseOptions & { backupOnly?: boolean; takeOver?: boolean },
): Promise<void> {
  const { store, path, realPath } = locate(dir, options.store);
  const mounted = await callDaemon(store, 'settings', {});
  // This fails if there is no store, before anything is created on the remote.
  const known = await call(store, 'remoteStatus', {});
  const maySync = !options.backupOnly && !known.some((other) => other.syncs && other.url !== normalUrl(url));
  const top = mounted ? mounted.mountPoint : realPath && textOf(realPath.slice(0, realPath.length - path.length));
  const { address, key, isNew } = await unlockRemote(url, {
    ...options,
    create: true,
    known: known.map((other) => other.url),
    purpose: maySync ? 'sync' : 'backup',
    apartFrom: top ? [store, resolve(top)] : [store],
  });
  await call(store, 'addRemote', { address, key: key.toString('hex'), maySync, takeOver: options.takeOver });
  const syncs = (await call(store, 'remoteStatus', {})).some((other) => other.url === address.url && other.syncs);
  if (options.json) return printJson({ url: address.url, created: isNew, syncs });
  print([
    `${isNew ? 'Made' : 'Added'} the remote ${address.url}${syncs ? '' : ', for backup only'}`,
    ...(isNew ? ['Keep the passphrase somewhere else: without it, nothing there can be read.'] : []),
    `To back up now, run: yore push ${shellWord(dir)}`,
    `To ${syncs ? 'keep in sync' : 'push after each save'} from now on, run: yore config ${shellWord(dir)} sync on`,
  ]);
}

async function remove(dir: string, text: string, options: Options & { force?: boolean }): Promise<void> {
  const url = normalUrl(text);
  await call(locate(dir, options.store).store, 'removeRemote', { url, force: options.force });
  if (options.json) printJson({ url });
  else print([`Forgot ${url}. What is there stays.`]);
}

async function list(dir: string, options: Options): Promise<void> {
  const remotes = await call(locate(dir, options.store).store, 'remoteStatus', {});
  if (options.json) printJson({ remotes: remotes.map(jsonRemote) });
  else if (remotes.length > 0) print(formatTable(remotes.flatMap(describeRemote)));
  else print(['There are no remotes yet. Add one with: yore remote add DIR URL'], process.stderr);
}

async function devices(dir: string, options: Options): Promise<void> {
  const { store } = locate(dir, options.store);
  const own = new Set((await call(store, 'remoteStatus', {})).map(({ device }) => device));
  const remotes = await onEach(await chosenRemotes(store, options), async (url) => {
    const found = (await call(store, 'devices', { url })).map((device) => ({ ...device, isThis: own.has(device.id) }));
    const rows = found.map(({ id, label, pushedAt, isThis }) => [
      '',
      id,
      label,
      formatTime(pushedAt),
      isThis ? '(this one)' : '',
    ]);
    if (!options.json) print([url, ...formatTable(rows).map((line) => line.trimEnd())]);
    return { devices: found.map(jsonDevice) };
  });
  if (options.json) printJson({ remotes });
}

async function collect(
  dir: string,
  { retire, force, ...options }: Options & { retire?: string; force?: boolean },
): Promise<void> {
  const { store } = locate(dir, options.store);
  const urls = await chosenRemotes(store, options);
  if (retire !== undefined && urls.length > 1) throw new YoreError('USAGE', 'Say with --remote where to retire it.');
  const remotes = await onEach(urls, async (url) => {
    const report = await withProgress('Collecting', () => call(store, 'collect', { url, retire, force }));
    const retired = report.retired ? [`Retired ${report.retired.id} (${report.retired.label}).`] : [];
    if (!options.json) print([...retired, `Freed ${formatBytes(report.freedBytes)} on ${url}`]);
    if (report.isStillFull) throw new YoreError('ENOSPC', stillFull(url));
    return {
      ...report,
      devices: report.devices.map(jsonDevice),
      retired: report.retired && jsonDevice(report.retired),
    };
  });
  if (options.json) printJson({ remotes });
}
