import { afterEach, expect, it, vi } from 'vitest';
import { exactTime, notATime, parseTime, readSince } from '../../src/volume/times.js';

const NOW = Date.parse('2026-04-03T12:00:00Z') * 1000;
afterEach(() => void vi.unstubAllEnvs());

it.for([
  ['2026-04-03T09:14:02Z', '2026-04-03T09:14:02.999999Z'],
  ['2026-04-03T09-14-02Z', '2026-04-03T09:14:02.999999Z'],
  ['000007_2026-04-03T09-14-02Z.md', '2026-04-03T09:14:02.999999Z'],
  ['2026-04-03 09:14', '2026-04-03T07:14:00.999999Z'],
  ['2026-04-03T09-14-02', '2026-04-03T07:14:02.999999Z'],
  ['2026-01-03T09:14:02', '2026-01-03T08:14:02.999999Z'],
  ['2026-04-03T09:14:02-05:00', '2026-04-03T14:14:02.999999Z'],
  ['2026-04-03 09:14:02 +0530', '2026-04-03T03:44:02.999999Z'],
  ['2026-04-03T09:14:02,123456789+00:00', '2026-04-03T09:14:02.123456Z'],
  ['2026-03-29 02:30', '2026-03-29T00:59:59.999999Z'],
  ['2025-10-26 02:30', '2025-10-26T00:30:00.999999Z'],
  ['2025-10-26 02:30:00+01:00', '2025-10-26T01:30:00.999999Z'],
  ['2026-04-03', '2026-04-03T21:59:59.999999Z'],
  ['10m', '2026-04-03T11:50:00.000000Z'],
  ['10 Minutes', '2026-04-03T11:50:00.000000Z'],
  ['1d12h', '2026-04-02T00:00:00.000000Z'],
  ['2 hours ago', '2026-04-03T10:00:00.000000Z'],
  ['an hour ago', '2026-04-03T11:00:00.000000Z'],
  ['yesterday', '2026-04-02T12:00:00.000000Z'],
])('reads %s, in Berlin, as %s', ([text, expected]) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(exactTime(parseTime(text!, NOW)!)).toBe(expected);
});

// It is Friday, at 14:00 in Berlin. The clocks went forward on the Sunday before.
it.for([
  ['13:30', '2026-04-03T11:30:00.999999Z'],
  ['14:00', '2026-04-03T12:00:00.000000Z'],
  ['14:30', '2026-04-02T12:30:00.999999Z'],
  ['9:05:07', '2026-04-03T07:05:07.999999Z'],
  ['5PM', '2026-04-02T15:00:00.999999Z'],
  ['12.30 a.m.', '2026-04-02T22:30:00.999999Z'],
  ['Noon', '2026-04-03T10:00:00.999999Z'],
  ['midnight', '2026-04-02T22:00:00.999999Z'],
  ['today at 9am', '2026-04-03T07:00:00.999999Z'],
  ['yesterday 17:00', '2026-04-02T15:00:00.999999Z'],
  ['5 pm yesterday', '2026-04-02T15:00:00.999999Z'],
  ['6 days ago at noon', '2026-03-28T11:00:00.999999Z'],
  ['monday', '2026-03-30T21:59:59.999999Z'],
  ['SAT', '2026-03-28T22:59:59.999999Z'],
  ['friday', '2026-03-27T22:59:59.999999Z'],
  ['friday 9:00', '2026-04-03T07:00:00.999999Z'],
  ['friday 17:00', '2026-03-27T16:00:00.999999Z'],
  ['last friday 9:00', '2026-03-27T08:00:00.999999Z'],
  ['2:30 on sunday', '2026-03-29T00:59:59.999999Z'],
  ['last week', '2026-03-27T12:00:00.000000Z'],
  ['3 March', '2026-03-03T22:59:59.999999Z'],
  ['3 April', '2026-04-03T12:00:00.000000Z'],
  ['4th of April', '2025-04-04T21:59:59.999999Z'],
  ['29 feb', '2024-02-29T22:59:59.999999Z'],
  ['March 3, 2025, 5pm', '2025-03-03T16:00:00.999999Z'],
  ['2026-03-03 5pm', '2026-03-03T16:00:00.999999Z'],
])('reads %s as people mean it', ([text, expected]) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(exactTime(parseTime(text!, NOW)!)).toBe(expected);
});

it.for([
  ['2025-10-26T00:45:00Z', '2:30', '2025-10-26T00:30:00.999999Z'],
  ['2025-10-26T01:15:00Z', '2:30', '2025-10-26T00:30:00.999999Z'],
  ['2025-10-26T01:45:00Z', '2:30', '2025-10-26T01:30:00.999999Z'],
  ['2025-10-26T22:30:00Z', 'yesterday 17:00', '2025-10-25T15:00:00.999999Z'],
  ['2026-03-29T22:30:00Z', 'yesterday 17:00', '2026-03-29T15:00:00.999999Z'],
])('at %s, near a change of daylight saving in Berlin, reads %s as %s', ([now, text, expected]) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(exactTime(parseTime(text!, Date.parse(now!) * 1000)!)).toBe(expected);
});

it.for([
  ...['tomorrow', 'next monday', 'today', 'today 23:59', '3 March 2027', '31 April', 'march', 'monday midnight'],
  ...['24:00', '13pm', '0am', '9:60', '14.30', 'mondays', 'monday morning', 'monday 5', 'last', 'noon noon'],
])('makes no guess at "%s"', (text) => {
  expect(parseTime(text, NOW)).toBeUndefined();
});

it.for(['3M', '3 M', '6M15d', '1y 6M ago'])('refuses "%s", whose M could be months or minutes', (text) => {
  expect(parseTime(text, NOW)).toBeUndefined();
});

it.for(['03/04/2026', '3.4.26', '2026-02-30', '2026-04-03T25:00', '2026-04-03T09:14-02', '10', '10 parsecs', ''])(
  'refuses "%s" and shows a form to use',
  (text) => {
    expect(parseTime(text, NOW)).toBeUndefined();
    expect(notATime(text).message).toContain('2026-04-03T14:30');
  },
);

it.for([
  ['monday', '2026-03-29T21:59:59.999999Z'],
  ['today', '2026-04-02T21:59:59.999999Z'],
  ['3 March', '2026-03-02T22:59:59.999999Z'],
  ['monday 17:00', '2026-03-30T15:00:00.999999Z'],
  ['2026-04-02', '2026-04-02T21:59:59.999999Z'],
])('takes what came since %s to be what came after %s', ([text, expected]) => {
  vi.stubEnv('TZ', 'Europe/Berlin');
  expect(exactTime((readSince(text!, NOW) as { last: number }).last)).toBe(expected);
});
