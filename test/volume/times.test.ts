import { afterEach, expect, it, vi } from 'vitest';
import { exactTime, notATime, parseTime } from '../../src/volume/times.js';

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
