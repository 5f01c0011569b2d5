/** Times are read here and not in the daemon, which may have been started in another time zone. */
import { call } from '../daemon/client.js';
import type { Moments } from '../daemon/handlers/history.js';
import { notATime, parseTime } from '../volume/times.js';
import type { When } from '../volume/travel.js';
import { argumentBytes } from './paths.js';

/** A leading @ is allowed, as under `.versions`. */
export function taggedMoment({ tags }: Moments, argument: string): number | undefined {
  const label = argumentBytes(argument).replace(/^@/, '');
  return tags.find(({ name }) => name === label)?.time;
}

/** The moment, in microseconds since 1970, that a tag or else a time names. */
export function momentAmong(moments: Moments, argument: string): number {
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
