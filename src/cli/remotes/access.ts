/** Reaching a remote from the command line, by its URL and passphrase, or through a store that knows it. */
import { Option } from 'commander';
import { call } from '../../daemon/client.js';
import { limitHeapOnceLarge } from '../../daemon/engine.js';
import { messageOf, YoreError } from '../../errors.js';
import type { DeviceInfo } from '../../remote/catalog.js';
import type { Remote } from '../../remote/format/remote.js';
import { normalUrl, openObjects, parseAddress } from '../../remote/objects/address.js';
import type { Address } from '../../remote/objects/objects.js';
import type { RemoteStatus } from '../../remote/operations/status.js';
import { failWith, reportFailure } from '../output/failure.js';
import { counted, formatTime } from '../output/output.js';
import { type PassphraseOptions, readPassphrase } from '../arguments/passphrase.js';
import { isWithin, realFolder } from '../arguments/paths.js';
import { conditionOf, type Purpose } from './conditions.js';

export interface RemoteOptions {
  readonly remote?: string;
}

export interface Unlocked {
  readonly address: Address;
  readonly key: Buffer;
  readonly isNew: boolean;
}

export function remoteOption(): Option {
  return new Option('--remote <url>', 'only this remote (default: all)');
}

/**
 * `apartFrom` are folders that a remote may neither be in nor hold. None is created at a `known` URL. With a `purpose`,
 * the remote's condition is probed.
 */
export async function unlockRemote(
  url: string,
  options: PassphraseOptions & {
    create?: boolean;
    apartFrom?: readonly string[];
    known?: readonly string[];
    purpose?: Purpose;
  },
): Promise<Unlocked> {
  const address = await parseAddress(url, process.env);
  const folder = address.s3 ? undefined : realFolder(address.url);
  const clash = options.apartFrom?.find((other) => folder && (isWithin(folder, other) || isWithin(other, folder)));
  if (clash)
    throw new YoreError(
      'EINVAL',
      `The remote ${address.url} overlaps ${clash}.\nChoose a place apart from the folder and its store, best on another disk.`,
    );
  const { createRemote, readConfig, unlock } = await import('../../remote/format/config.js');
  const objects = await openObjects(address);
  try {
    const config = await readConfig(objects);
    const mayCreate = options.create && !options.known?.includes(address.url);
    if (!config && !mayCreate) {
      const { absentRemote, requireNoLog } = await import('../../remote/health/identity.js');
      await requireNoLog(objects);
      if (options.create) throw absentRemote(address.url);
    }
    if (!config && !mayCreate)
      throw new YoreError(
        'REMOTE_REFUSED',
        `There is no remote at ${address.url}.\nCheck the address, and that its disk is there.`,
      );
    const condition = options.purpose ? await conditionOf(objects, address.url, options.purpose, !config) : 'untested';
    const passphrase = await readPassphrase(options, !config);
    return {
      address: { ...address, condition },
      key: await (config ? unlock(config, passphrase) : createRemote(objects, passphrase)),
      isNew: !config,
    };
  } finally {
    objects.close();
  }
}

export async function withRemote<T>({ address, key }: Unlocked, work: (remote: Remote) => Promise<T>): Promise<T> {
  const { Remote } = await import('../../remote/format/remote.js');
  limitHeapOnceLarge();
  const remote = new Remote(await openObjects(address), key);
  try {
    return await work(remote);
  } finally {
    await remote.close();
  }
}

export async function remotesOf(store: string): Promise<string[]> {
  return (await call(store, 'remoteStatus', {})).map(({ url }) => url);
}

/** The remotes that a command is about, of which there must be one at least. */
export async function chosenRemotes(store: string, { remote }: RemoteOptions): Promise<string[]> {
  const urls = remote === undefined ? await remotesOf(store) : [normalUrl(remote)];
  if (urls.length > 0) return urls;
  throw new YoreError('ENOENT', 'This volume has no remote.\nAdd one with: yore remote add DIR URL');
}

export type Outcome<T> = { readonly url: string } & ((T & { readonly error?: undefined }) | { readonly error: string });

/** Runs `work` for each remote. A failure is reported, sets the exit code, and does not stop the others. */
export async function onEach<T>(urls: readonly string[], work: (url: string) => Promise<T>): Promise<Outcome<T>[]> {
  // With no daemon, the work is done in this process.
  limitHeapOnceLarge();
  const outcomes: Outcome<T>[] = [];
  for (const url of urls) {
    try {
      outcomes.push({ url, ...(await work(url)), error: undefined });
    } catch (error) {
      const code = error instanceof YoreError ? error.code : 'EIO';
      failWith(reportFailure(urls.length > 1 ? new YoreError(code, `${url}: ${messageOf(error)}`) : error));
      outcomes.push({ url, error: messageOf(error) });
    }
  }
  return outcomes;
}

export function stillFull(url: string): string {
  return `${url} is still too full for what waits to be pushed.\nMake room there, or drop more history with 'yore prune' or 'yore purge'.`;
}

const jsonTime = (milliseconds: number | null): string | null =>
  milliseconds === null ? null : new Date(milliseconds).toISOString();

export function jsonRemote(remote: RemoteStatus): object {
  const { pushedAt, pulledAt, failedAt } = remote;
  return { ...remote, pushedAt: jsonTime(pushedAt), pulledAt: jsonTime(pulledAt), failedAt: jsonTime(failedAt) };
}

export function jsonDevice(device: DeviceInfo): object {
  return { ...device, pushedAt: jsonTime(device.pushedAt) };
}

/** Rows for a table of two columns. */
export function describeRemote({
  url,
  device,
  syncs,
  unpushed,
  unpulled,
  unpurged,
  pushedAt,
  error,
  failedAt,
}: RemoteStatus): string[][] {
  const behind = [
    pushedAt === null ? 'no push has finished yet' : unpushed > 0 && `${counted(unpushed, 'record')} to push`,
    unpulled > 0 && `${counted(unpulled, 'path')} to pull`,
    unpurged && 'a purge has not reached it',
  ].filter(Boolean);
  const state =
    (behind.join(', ') || 'nothing to push') + (pushedAt === null ? '' : `; last push ${formatTime(pushedAt)}`);
  const failure = error === null ? [] : [['', `failed ${formatTime(failedAt ?? 0)}: ${error.replaceAll('\n', ' ')}`]];
  return [['Remote', `${url} (as device ${device}${syncs ? '' : ', for backup only'})`], ['', state], ...failure];
}
