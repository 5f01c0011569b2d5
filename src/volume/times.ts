/** Times and spans as users write them. */
import { YoreError } from '../errors.js';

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

function parseIso(text: string): number | undefined {
  const [whole, year, month, day, hour, minute, second, fraction, zone] = ISO.exec(text) ?? [];
  // In "09:14-02", the last part could as well be a zone as the seconds.
  if (!whole || (/\d\d:\d\d-\d\d$/.test(text) && !/:\d\d:\d\d-\d\d$/.test(text))) return undefined;
  const [y, m, d] = [Number(year), Number(month) - 1, Number(day)];
  const [h, min, s] = [Number(hour ?? 0), Number(minute ?? 0), Number(second ?? 0)];
  if (new Date(Date.UTC(y, m, d)).getUTCMonth() !== m || y < 1000 || h > 23 || min > 59 || s > 59) return undefined;
  if (hour === undefined) return new Date(y, m, d + 1).getTime() * 1000 - 1;
  const [, sign, zoneHours = 0, zoneMinutes = 0] = /^([+-])(\d\d):?(\d\d)?$/.exec(zone ?? '') ?? [];
  if (Number(zoneHours) > 23 || Number(zoneMinutes) > 59) return undefined;
  const ahead = (sign === '-' ? -1 : 1) * (Number(zoneHours) * HOUR + Number(zoneMinutes) * MINUTE);
  const start = zone ? Date.UTC(y, m, d, h, min, s) * 1000 - ahead : new Date(y, m, d, h, min, s).getTime() * 1000;
  // A time stands for the end of its last digit, so that a version's own stamp includes that version.
  return start + Number((fraction ?? '').slice(0, 6).padEnd(6, '9'));
}

/** A moment in microseconds since 1970, or undefined if the text names none. `now` is in microseconds too. */
export function parseTime(text: string, now: number): number | undefined {
  const trimmed = text.trim();
  if (/^now$/i.test(trimmed)) return now;
  const span = /^yesterday$/i.test(trimmed) ? DAY : parseSpan(trimmed.replace(/\s+ago$/i, ''));
  return span === undefined ? parseIso(VERSION_NAME.exec(trimmed)?.[1] ?? trimmed) : Math.max(0, now - span);
}

export function notATime(text: string): YoreError {
  const cause =
    /^\d+[/.-]\d+([/.-]\d+)?$/.test(text) && !ISO.test(text) ? 'is ambiguous' : 'is neither a time nor a tag';
  return new YoreError(
    'USAGE',
    `'${text}' ${cause}. Write a time as 2026-04-03, 2026-04-03T14:30, 10m or '2 hours ago'.`,
  );
}

/** A text that `parseTime` reads as exactly this moment. */
export function exactTime(moment: number): string {
  return `${new Date(Math.floor(moment / 1000)).toISOString().slice(0, -1)}${String(moment % 1000).padStart(3, '0')}Z`;
}
