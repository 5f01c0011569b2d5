/** Times are read here and not in the daemon, which may have been started in another time zone. */
import { type Command, Option } from 'commander';
import { call } from '../daemon/client.js';
import type { Moments } from '../daemon/handlers/history.js';
import { notATime, parseTime } from '../volume/times.js';
import type { When } from '../volume/travel.js';
import { type Location, locateName } from './locate.js';
import { aboutStore, type ReportOptions } from './options.js';
import { argumentBytes } from './paths.js';

/** A leading @ is allowed, as under `.versions`. */
function taggedMoment({ tags }: Moments, argument: string): number | undefined {
  const label = argumentBytes(argument).replace(/^@/, '');
  return tags.find(({ name }) => name === label)?.time;
}

/** The moment, in microseconds since 1970, that a tag or else a time names. */
function momentAmong(moments: Moments, argument: string): number {
  const moment = taggedMoment(moments, argument) ?? parseTime(argument.replace(/^@/, ''), moments.now);
  if (moment === undefined) throw notATime(argument);
  return moment;
}

export async function momentOf(store: string, argument: string): Promise<number> {
  return momentAmong(await call(store, 'moments', {}), argument);
}

const VERSION = /^(\d+|\d{6,}_.*|latest|previous)$/s;

/** An argument that names a version, a tag or a time. */
export function whenOf(moments: Moments, argument: string): When {
  const isVersion = VERSION.test(argument) && taggedMoment(moments, argument) === undefined;
  return isVersion ? { version: argumentBytes(argument) } : { at: momentAmong(moments, argument) };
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
    when: at === undefined ? { version: argumentBytes(version) } : { at: await momentOf(location.store, at) },
  };
}
