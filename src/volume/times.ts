/** Times and spans as users write them. */
import { YoreError } from '../errors.js';
import { wallMicros } from '../os/clock.js';
import { readSpokenTime, type SpokenTime } from './spoken-times.js';

const [SECOND, MINUTE, HOUR, DAY] = [1e6, 60e6, 3600e6, 86_400e6];
const UNITS: [RegExp, number][] = [
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
  [/^(mo|months?)$/, 30 * DAY],
  [/^(y|years?)$/, 365 * DAY],
];
const ISO =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d)[:-](\d\d)(?:[:-](\d\d)(?:[.,](\d{1,9}))?)?\s?(Z|UTC|[+-]\d\d(?::?\d\d)?)?)?$/i;
/** A version's listed name. */
const VERSION_NAME = /^\d{6,}_(\d{4}-\d\d-\d\dT\d\d-\d\d-\d\dZ)(\.[^.]*)?$/;

/** A span such as `90s`, `2 hours` or `1d12h`, in microseconds. */
export function parseSpan(text: string): number | undefined {
  const lower = text.trim().toLowerCase().replace(/^an? /, '1 ');
  // Many programs take a capital M for months.
  if (!/^(\d+(\.\d+)? ?[a-z]+ ?){1,7}$/.test(lower) || /\d ?M(?![A-Za-z])/.test(text)) return undefined;
  let total = 0;
  for (const [, count, unit] of lower.matchAll(/([\d.]+) ?([a-z]+)/g))
    total += Number(count) * (UNITS.find(([name]) => name.test(unit!))?.[1] ?? NaN);
  return Number.isNaN(total) ? undefined : Math.round(total);
}

/** The microseconds since 1970 that a time stands for, such as all of a second or of a day. Both ends are included. */
export interface TimeRange {
  readonly first: number;
  readonly last: number;
  /** Set if the time was given as the listed name of a version. */
  readonly versionName?: string;
}

/** A time as a user means it: what the wall clock showed, or how many microseconds ago. */
export type TimeSpec = TimeRange | { readonly ago: number };

function parseIso(text: string): TimeRange | undefined {
  const [whole, year, month, day, hour, minute, second, fraction, zone] = ISO.exec(text) ?? [];
  // In "09:14-02", the last part could as well be a zone as the seconds.
  if (!whole || (/\d\d:\d\d-\d\d$/.test(text) && !/:\d\d:\d\d-\d\d$/.test(text))) return undefined;
  const [y, m, d] = [Number(year), Number(month) - 1, Number(day)];
  const [h, min, s] = [Number(hour ?? 0), Number(minute ?? 0), Number(second ?? 0)];
  if (new Date(Date.UTC(y, m, d)).getUTCMonth() !== m || y < 1000 || h > 23 || min > 59 || s > 59) return undefined;
  if (hour === undefined)
    return { first: new Date(y, m, d).getTime() * 1000, last: new Date(y, m, d + 1).getTime() * 1000 - 1 };
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /^([+-])(\d\d):?(\d\d)?$/.exec(zone ?? '') ?? [];
  if (Number(zoneHours) > 23 || Number(zoneMinutes) > 59) return undefined;
  const ahead = (sign === '-' ? -1 : 1) * (Number(zoneHours) * HOUR + Number(zoneMinutes) * MINUTE);
  const local = new Date(y, m, d, h, min, s);
  const start = zone ? Date.UTC(y, m, d, h, min, s) * 1000 - ahead : local.getTime() * 1000;
  // A time that daylight saving skips stands for the instant before the clocks went forward.
  if (!zone && (local.getHours() !== h || local.getMinutes() !== min)) return lastBeforeSkip(local);
  // A time stands for the end of its last digit, so that a version's own stamp includes that version.
  const digits = (fraction ?? '').slice(0, 6);
  return { first: start + Number(digits.padEnd(6, '0')), last: start + Number(digits.padEnd(6, '9')) };
}

/** The last second before daylight saving moved the clocks forward. `after` is less than a day after that change. */
function lastBeforeSkip(after: Date): TimeRange {
  let [low, high] = [after.getTime() - DAY / 1000, after.getTime()];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (new Date(middle).getTimezoneOffset() === after.getTimezoneOffset()) high = middle;
    else low = middle;
  }
  return { first: high * 1000 - SECOND, last: high * 1000 - 1 };
}

/** The second time that the clock showed a local time, if daylight saving made it show that twice. */
function repeatOf({ first, last }: TimeRange): TimeRange | undefined {
  const offsetAt = (time: number): number => new Date(time / 1000).getTimezoneOffset() * MINUTE;
  const shift = offsetAt(first + DAY) - offsetAt(first);
  const isRepeated = shift > 0 && offsetAt(first + shift) !== offsetAt(first);
  return isRepeated ? { first: first + shift, last: last + shift } : undefined;
}

/** The latest time that the words can mean and that has come. */
function latestOf({ days, timeOfDay, namesDay }: SpokenTime, now: number): TimeRange | undefined {
  const parts = timeOfDay ? [timeOfDay.hour, timeOfDay.minute, timeOfDay.second] : [];
  const clock = parts.map((part) => String(part).padStart(2, '0')).join(':');
  const found = days
    .map((day) => parseIso(`${day.toISOString().slice(0, 10)} ${clock}`.trim()))
    .flatMap((range) => (range && !namesDay ? [repeatOf(range), range] : [range]))
    .find((range) => range && range.first <= now);
  return found && { first: found.first, last: Math.min(found.last, now) };
}

/** Parses a time, or returns undefined. Words such as `monday` count back from `now`, in microseconds since 1970. */
export function readTime(text: string, now = wallMicros()): TimeSpec | undefined {
  const unit = /^\s*last +(minute|hour|week|month|year)\s*$/i.exec(text)?.[1];
  const reserved = readReservedTime(unit ? `1 ${unit}` : text);
  if (reserved) return reserved;
  const spoken = readSpokenTime(text, now);
  return spoken && latestOf(spoken, now);
}

/** Like `readTime`, for the start of a period: a spoken day, such as `monday` or `today`, then begins with its morning. */
export function readSince(text: string, now = wallMicros()): TimeSpec | undefined {
  const morning = readReservedTime(text) ? undefined : readSpokenTime(`${text} 0:00`, now);
  const start = morning?.namesDay ? latestOf(morning, now)?.first : undefined;
  return start === undefined ? readTime(text, now) : { first: start - 1, last: start - 1 };
}

/**
 * Parses the forms of a time that no tag may have as its name: dates in ISO form, spans, `now` and `yesterday`. A local
 * time that daylight saving repeats means the first of the two.
 */
export function readReservedTime(text: string): TimeSpec | undefined {
  const trimmed = text.trim();
  if (/^now$/i.test(trimmed)) return { ago: 0 };
  const ago = /^yesterday$/i.test(trimmed) ? DAY : parseSpan(trimmed.replace(/\s+ago$/i, ''));
  if (ago !== undefined) return { ago };
  const stamp = VERSION_NAME.exec(trimmed)?.[1];
  const range = parseIso(stamp ?? trimmed);
  return range && stamp ? { ...range, versionName: trimmed } : range;
}

/** The last microsecond since 1970 that a text stands for, by a clock that has never jumped and now shows `now`. */
export function parseTime(text: string, now: number): number | undefined {
  const spec = readTime(text, now);
  return spec && ('ago' in spec ? Math.max(0, now - spec.ago) : spec.last);
}

export function notATime(text: string): YoreError {
  const isAmbiguous = (/^\d+[/.-]\d+([/.-]\d+)?$/.test(text) && !ISO.test(text)) || /^today$|\bmidnight\b/i.test(text);
  const isSpoken = readSpokenTime(text, wallMicros())?.days.length;
  const cause = isAmbiguous ? 'is ambiguous' : isSpoken ? 'is yet to come' : 'is neither a time nor a tag';
  return new YoreError(
    'USAGE',
    `'${text}' ${cause}. Write a time as 2026-04-03, 2026-04-03T14:30, 10m, '2 hours ago' or 'monday 17:00'.`,
  );
}

/** A text that `readTime` reads as exactly this microsecond since 1970. */
export function exactTime(time: number): string {
  return `${new Date(Math.floor(time / 1000)).toISOString().slice(0, -1)}${String(time % 1000).padStart(3, '0')}Z`;
}
