/** Times are read here, in the caller's time zone. The daemon, whose clock stamps the saves, converts them to moments. */
import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import type { Moments } from '../../daemon/handlers/history.js';
import { codeOf, YoreError } from '../../errors.js';
import type { Name } from '../../volume/file-system.js';
import { notATime, readSince, readTime } from '../../volume/times.js';
import type { When } from '../../volume/api/history-queries.js';
import { isVersionLabel } from '../../volume/version-paths.js';
import { printablePath } from '../output/output.js';
import { type Location, locateName } from './locate.js';
import { aboutStore, type ReportOptions } from './options.js';
import { argumentBytes } from './paths.js';
import { refuseSecondVersion, type Target, targetOf } from './version-path.js';

type StorePath = Pick<Location, 'store' | 'path'>;

/** A leading @ is allowed, as under `.versions`. */
function labelOf(argument: string): Name {
  return argumentBytes(argument).replace(/^@/, '');
}

function taggedMoment({ tags }: Moments, argument: string): number | undefined {
  const tag = tags.find(({ name }) => name === labelOf(argument));
  // A daemon of the first release knows no difference between a moment and a time.
  return tag && (tag.moment ?? tag.time);
}

async function timedMoment(
  { store, path }: StorePath,
  moments: Moments,
  argument: string,
  read = readTime,
): Promise<number | undefined> {
  const time = read(labelOf(argument), moments.time ?? moments.now);
  if (!time) return undefined;
  try {
    return await call(store, 'moment', { path, time });
  } catch (error) {
    // A daemon of the first release, which was running when yore was upgraded.
    if (codeOf(error) !== 'ENOSYS') throw error;
    return 'ago' in time ? Math.max(0, moments.now - time.ago) : time.last;
  }
}

/** The moment that a tag or else a time names, for a command about this path. */
export async function momentOf(location: StorePath, argument: string, read = readTime): Promise<number> {
  const moments = await call(location.store, 'moments', {});
  const moment = taggedMoment(moments, argument) ?? (await timedMoment(location, moments, argument, read));
  if (moment === undefined) throw notATime(argument);
  return moment;
}

/** Like `momentOf`, for the argument of `--since`. */
export function momentSince(location: StorePath, argument: string): Promise<number> {
  return momentOf(location, argument, readSince);
}

/** An argument that names a tag, a version, a time or the path of a version. The file's own path gives undefined. */
export async function whenOf(location: StorePath, argument: string): Promise<When | undefined> {
  const moments = await call(location.store, 'moments', {});
  const tagged = taggedMoment(moments, argument);
  if (tagged === undefined && isVersionLabel(argument)) return { version: argumentBytes(argument) };
  const at = tagged ?? (await timedMoment(location, moments, argument));
  if (at !== undefined) return { at };
  const other = argument === '' ? undefined : await targetOf(locateName(argument, location.store));
  if (other?.path === location.path) return other.when;
  if (!other?.when) throw notATime(argument);
  const paths = `${printablePath(other.path)}, and not of ${printablePath(location.path)}`;
  throw new YoreError('USAGE', `That is a version of ${paths}. Name two versions of one file.`);
}

/** The two states that a command compares. The path of a version is the first, and leaves room for one argument. */
export async function statesOf(target: Target, a?: string, b?: string): Promise<{ from?: When; to?: When }> {
  refuseSecondVersion(target, { 'two more versions': b });
  const first = a === undefined ? undefined : await whenOf(target, a);
  if (target.when) return { from: target.when, to: first };
  if (a !== undefined && !first) throw notATime(a);
  return { from: first, to: b === undefined ? undefined : await whenOf(target, b) };
}

/** The state that the path or a flag has chosen, if any. */
export async function chosenState(
  target: Target,
  { at, version }: Pick<VersionOptions, 'at' | 'version'>,
): Promise<When | undefined> {
  refuseSecondVersion(target, { '--at': at, '--version': version });
  if (at !== undefined) return { at: await momentOf(target, at) };
  return version === undefined ? target.when : { version: argumentBytes(version) };
}

export interface VersionOptions extends ReportOptions {
  readonly at?: string;
  readonly version?: string;
}

/** Gives a command that is about one version of a file its `<path>` and options. */
export function aboutVersion(command: Command): Command {
  return aboutStore(command)
    .argument('<path>', 'a file, which may have been deleted, or the path of a version')
    .option('--at <time>', 'its version at a tag or a time')
    .addOption(new Option('--version <number>', 'a number, latest or previous (default: latest)').conflicts('at'));
}

export async function chosenVersion(argument: string, options: VersionOptions): Promise<Location & { when: When }> {
  const target = await targetOf(locateName(argument, options.store));
  return { ...target, when: (await chosenState(target, options)) ?? { version: 'latest' } };
}
