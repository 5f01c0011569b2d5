/** Times are read here, in the caller's time zone. The daemon, whose clock stamps the saves, converts them to moments. */
import { type Command, Option } from 'commander';
import { call } from '../../daemon/client.js';
import { codeOf } from '../../errors.js';
import { notATime, readTime } from '../../volume/times.js';
import type { When } from '../../volume/api/history-queries.js';
import { type Location, locateName } from './locate.js';
import { aboutStore, type ReportOptions } from './options.js';
import { argumentBytes } from './paths.js';

type StorePath = Pick<Location, 'store' | 'path'>;

/** A leading @ is allowed, as under `.versions`. */
async function taggedMoment(store: string, argument: string): Promise<number | undefined> {
  const label = argumentBytes(argument).replace(/^@/, '');
  const tag = (await call(store, 'moments', {})).tags.find(({ name }) => name === label);
  // A daemon of the first release knows no difference between a moment and a time.
  return tag && (tag.moment ?? tag.time);
}

async function timedMoment({ store, path }: StorePath, argument: string): Promise<number> {
  const time = readTime(argumentBytes(argument).replace(/^@/, ''));
  if (!time) throw notATime(argument);
  try {
    return await call(store, 'moment', { path, time });
  } catch (error) {
    // A daemon of the first release, which was running when yore was upgraded.
    if (codeOf(error) !== 'ENOSYS') throw error;
    return 'ago' in time ? Math.max(0, (await call(store, 'moments', {})).now - time.ago) : time.last;
  }
}

/** The moment that a tag or else a time names, for a command about this path. */
export async function momentOf(location: StorePath, argument: string): Promise<number> {
  return (await taggedMoment(location.store, argument)) ?? timedMoment(location, argument);
}

const VERSION = /^(\d+|\d{6,}_.*|latest|previous)$/s;

/** An argument that names a version, a tag or a time. */
export async function whenOf(location: StorePath, argument: string): Promise<When> {
  const tagged = await taggedMoment(location.store, argument);
  if (tagged === undefined && VERSION.test(argument)) return { version: argumentBytes(argument) };
  return { at: tagged ?? (await timedMoment(location, argument)) };
}

export interface VersionOptions extends ReportOptions {
  readonly at?: string;
  readonly version?: string;
}

/** Gives a command that is about one version of a file its `<path>` and options. */
export function aboutVersion(command: Command): Command {
  return aboutStore(command)
    .argument('<path>', 'a file, which may have been deleted')
    .option('--at <time>', 'its version at a tag or a time')
    .addOption(new Option('--version <number>', 'a number, latest or previous (default: latest)').conflicts('at'));
}

export async function chosenVersion(
  argument: string,
  { at, version = 'latest', store }: VersionOptions,
): Promise<Location & { when: When }> {
  const location = locateName(argument, store);
  return {
    ...location,
    when: at === undefined ? { version: argumentBytes(version) } : { at: await momentOf(location, at) },
  };
}
