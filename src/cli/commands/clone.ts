import { existsSync, renameSync, rmSync } from 'node:fs';
import { dirname } from 'node:path';
import type { Command } from 'commander';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { CloneReport } from '../../remote/clone.js';
import { realDisk } from '../../store/disk.js';
import { EXIT } from '../output/failure.js';
import { defaultStore, PARTIAL_CLONE } from '../arguments/locate.js';
import { isEmptyFolder, makeWayForMount } from '../mounts/mount-checks.js';
import { jsonOption, type ReportOptions } from '../arguments/options.js';
import { counted, formatTime, jsonName, jsonPath, print, printable, printJson, shellWord } from '../output/output.js';
import { passphraseOption, type PassphraseOptions } from '../arguments/passphrase.js';
import { realFolder } from '../arguments/paths.js';
import { tell, withProgress } from '../output/progress.js';
import { jsonDevice, type Unlocked, unlockRemote, withRemote } from '../remotes/access.js';
import { cloneNotices } from '../remotes/conditions.js';
import { beforeStopping } from '../signals.js';
import { type MountFlags, mountFlags, mountVolume } from './mount.js';

interface Options extends ReportOptions, PassphraseOptions, MountFlags {
  readonly device?: string;
  readonly salvage?: boolean;
  readonly lazy?: boolean;
}

/** A clone reads few records twice. */
const CACHE_BYTES = 6 * 1024 * 1024;

export function addClone(program: Command): void {
  const command = program
    .command('clone')
    .description('rebuild a volume and its history from a remote, and mount it')
    .argument('<url>', 'a folder, or s3://bucket/prefix with the usual AWS_* variables')
    .argument('<dir>', 'an empty folder, or one to create')
    .option('--device <id>', 'whose history to take (default: the last device to have pushed)')
    .option('--salvage', 'accept a remote whose log is damaged, or whose first push never finished')
    .option('--lazy', 'take only the names now, and fetch each content when it is read')
    .addOption(passphraseOption());
  mountFlags(command).addOption(jsonOption()).action(run);
}

async function run(
  url: string,
  dir: string,
  { device, salvage, lazy, passphraseFile, json, ...flags }: Options,
): Promise<void> {
  const mountPoint = realFolder(dir);
  const store = flags.store === undefined ? defaultStore(mountPoint) : realFolder(flags.store);
  await makeWayForMount(mountPoint, store);
  if (!isEmptyFolder(mountPoint, 'EEXIST'))
    throw new YoreError(
      'EEXIST',
      `${mountPoint} is not empty.\nClone into a new folder. To merge this one, mount it and use 'yore remote add'.`,
    );
  if (!isEmptyFolder(store, 'EEXIST'))
    throw new YoreError(
      'EEXIST',
      `There is a store, or something else, at ${store}.\nChoose another folder, or another place with --store.`,
    );
  // The passphrase is stretched on another thread, so this one can load the code meanwhile. `fill` reports a failure.
  import('../../volume/volume.js').catch(() => undefined);
  const unlocked = await unlockRemote(url, { passphraseFile, purpose: 'clone', apartFrom: [mountPoint, store] });
  const report = await fill(store, unlocked, { device, salvage, lazy });
  if (report.lost.length + report.outdated.length + report.damage.length > 0) process.exitCode = EXIT.damage;
  if (!json) print(asLines(report));
  if (!json && lazy) print([`Contents are fetched when they are read. To have them all: yore fetch ${shellWord(dir)}`]);
  const { pid, lines, notices } = await mountVolume(mountPoint, store, flags).catch((cause) => {
    const advice = `The clone is kept. Once that is fixed, run: yore mount ${shellWord(mountPoint)} --store ${shellWord(store)}`;
    throw new YoreError('MOUNT_FAILED', `${messageOf(cause)}\n${advice}`, { cause });
  });
  const lost = report.lost.map(({ name, ...rest }) => ({ ...jsonName(name), ...rest }));
  if (json)
    printJson({
      mountPoint,
      store,
      pid,
      driver: flags.driver,
      ...report,
      device: jsonDevice(report.device),
      otherDevices: report.otherDevices.map(jsonDevice),
      lost,
      outdated: report.outdated.map(jsonPath),
    });
  else print(lines);
  print([...notices, ...cloneNotices(unlocked.address, dir)], process.stderr);
}

/** The store is made under another name, so that an interrupted clone is never mistaken for a complete one. */
async function fill(
  store: string,
  unlocked: Unlocked,
  choices: Pick<Options, 'device' | 'salvage' | 'lazy'>,
): Promise<CloneReport> {
  const [{ Volume }, { clone }] = await Promise.all([
    import('../../volume/volume.js'),
    import('../../remote/clone.js'),
  ]);
  const partial = store + PARTIAL_CLONE;
  if (existsSync(partial)) {
    // Opening the partial clone proves that it is a store, and that no other clone is using it.
    await (await Volume.open(partial, { create: true, readOnly: true })).close();
    rmSync(partial, { recursive: true });
  }
  // Other threads may still be making files in it, hence the retries.
  const discard = (): void => rmSync(partial, { recursive: true, force: true, maxRetries: 3 });
  const cancel = beforeStopping(() => {
    tell(['yore: The clone was interrupted, and nothing of it is kept. Run it again to start over.']);
    discard();
  });
  const volume = await Volume.open(partial, { create: true, cacheBytes: CACHE_BYTES });
  try {
    const report = await withRemote(unlocked, (remote) =>
      withProgress('Cloning', (progress) => clone(volume, remote, { ...unlocked, ...choices, progress })),
    );
    await volume.close();
    renameSync(partial, store);
    cancel();
    await realDisk.syncPath(dirname(store));
    return report;
  } catch (error) {
    await volume.close().catch(() => undefined);
    discard();
    cancel();
    if (codeOf(error) !== 'EBUSY' && codeOf(error) !== 'EXDEV') throw error;
    throw new YoreError('EBUSY', `${store} is a mount point. Give --store a new folder inside it.`);
  }
}

function asLines({ device, otherDevices, isComplete, lost, outdated, damage }: CloneReport): string[] {
  const others = otherDevices.map(({ id, label }) => `${id} (${label})`).join(', ');
  return [
    `Cloned the history of ${device.id} (${device.label}), pushed ${formatTime(device.pushedAt)}`,
    ...(others ? [`--device can choose the history of ${others} instead.`] : []),
    ...(isComplete ? [] : ['That device never finished a push, so this is only what had arrived.']),
    ...damage.map((problem) => `${problem} What that told of is missing.`),
    ...outdated.map((path) => `missing or old, as its latest content cannot be read: ${printable(path)}`),
    ...lost.map(({ name, number, problem }) => `lost: ${printable(name)} version ${number}: ${problem}`),
    ...(lost.length > 0 ? [`${counted(lost.length, 'version')} could not be read from the remote.`] : []),
  ];
}
