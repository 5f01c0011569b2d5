/** Tells our remote from an empty place and from another remote, and keeps its second copies. */
import { codeOf, YoreError } from '../../errors.js';
import { faultyCopies, replaceConfig } from '../format/config-copies.js';
import {
  type Config,
  configBytes,
  isConfig,
  lostConfig,
  readConfig,
  readConfigAt,
  remoteId,
} from '../format/config.js';
import type { Remote } from '../format/remote.js';
import { CONFIG, CONFIG_COPY } from '../objects/names.js';
import type { Objects } from '../objects/objects.js';
import { RemoteFull } from '../objects/remote-full.js';
import type { Replica } from '../state/replica.js';

const START_AGAIN = "run 'yore remote remove' and then 'yore remote add'.";

export function absentRemote(url: string): YoreError {
  const advice = `Is its disk mounted, or its bucket the right one? If it is gone for good, ${START_AGAIN}`;
  return new YoreError('UNREACHABLE', `There is no remote at ${url} now.\n${advice}`);
}

function anotherRemote(url: string): YoreError {
  const advice = `Nothing was changed there. Is the right disk mounted? To use this one instead, ${START_AGAIN}`;
  return new YoreError('REMOTE_REFUSED', `${url} is not the remote that was added: it has another key.\n${advice}`);
}

/**
 * Throws unless the remote is there, and is the one whose key we have. Returns its config, or undefined if both copies
 * of that are lost.
 */
export async function identify(remote: Remote, url: string): Promise<Config | undefined> {
  const config = await readConfig(remote.objects).catch(async (error: unknown) => {
    if (!['DAMAGED', 'REMOTE_REFUSED'].includes(codeOf(error) ?? '')) throw error;
    // This throws if the config is not unsound, but may not be read.
    await readConfigAt(remote.objects, CONFIG);
    return 'unsound' as const;
  });
  if (typeof config === 'object') {
    if (config.id !== remoteId(remote.keys)) throw anotherRemote(url);
    return config;
  }
  const isOurs = await remote.log.isOurs();
  if (isOurs) return undefined;
  throw isOurs === false || config ? anotherRemote(url) : absentRemote(url);
}

/** For a place that has no config. Throws if it has a log, and so is a remote that has lost its config. */
export async function requireNoLog(objects: Objects): Promise<void> {
  try {
    for await (const { name } of objects.list('log')) throw lostConfig(`it has log/${name}, but no ${CONFIG}`);
  } catch (error) {
    if (codeOf(error) !== 'UNREACHABLE') throw error;
  }
}

/** Like `identify`, but it also throws if the config is lost, since the passphrase then opens nothing. */
export async function requireConfig(remote: Remote, url: string): Promise<Config> {
  const config = await identify(remote, url);
  if (!config) throw lostConfig(`both copies of its ${CONFIG} are lost, so its passphrase opens nothing`);
  return config;
}

/** What is wrong with a copy of the config or of the snapshot's entry, when the other copy is sound. */
export async function checkCopies(remote: Remote, config: Config): Promise<string[]> {
  const problems = (await faultyCopies(remote.objects, config))
    // The first release made no second copy.
    .filter(({ name, fault }) => name === CONFIG || fault !== 'missing' || config.copies)
    .map(({ name, fault }) =>
      fault === 'different'
        ? `${name} differs from ${CONFIG}, as after a change that was cut short.`
        : `${name} is ${fault}, and its other copy is sound.`,
    );
  const problem = await remote.log.checkSnapshotCopies(false);
  return problem ? [...problems, problem] : problems;
}

export async function repairCopies(remote: Remote, config: Config): Promise<void> {
  await replaceConfig(remote.objects, undefined, config);
  await remote.log.checkSnapshotCopies(true);
}

/**
 * For a push: returns the config, and makes it again if it is missing, since the first release reads no other copy.
 * It costs one request if all is well.
 */
export async function configForPush(remote: Remote, url: string, log: (line: string) => void): Promise<Config> {
  const first = await readConfigAt(remote.objects, CONFIG);
  if (isConfig(first) && first.id === remoteId(remote.keys)) return first;
  const config = await requireConfig(remote, url);
  if (!first && (await remote.objects.create(CONFIG, configBytes(config))))
    log(`${url}: its ${CONFIG} was missing, and has been made again from the second copy`);
  return config;
}

/** Once in each epoch, makes the second copies that the first release, or a collection that was cut short, left out. */
export async function makeMissingCopies({ remote, remoteState, position }: Replica): Promise<void> {
  if (remoteState.record.copiedEpoch === position.epoch + 1) return;
  try {
    if (!(await readConfigAt(remote.objects, CONFIG_COPY))) {
      const config = await readConfigAt(remote.objects, CONFIG);
      if (isConfig(config)) await remote.objects.create(CONFIG_COPY, configBytes(config));
    }
    if (position.epoch > 0) await remote.log.checkSnapshotCopies(true);
    remoteState.amend({ copiedEpoch: position.epoch + 1 });
  } catch (error) {
    if (!(error instanceof RemoteFull)) throw error;
  }
}
