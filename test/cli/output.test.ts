import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { reportFailure } from '../../src/cli/output/failure.js';
import { formatBytes, formatTable, formatTime, jsonName, printable, shellWord } from '../../src/cli/output/output.js';
import { bytesOf } from '../../src/cli/arguments/paths.js';
import { withProgress } from '../../src/cli/output/progress.js';
import { YoreError } from '../../src/errors.js';
import { parseTime } from '../../src/volume/times.js';

test.for([
  ['Europe/Berlin', '2025-10-26T00:00:00Z', 8],
  ['America/St_Johns', '2025-11-02T04:00:00Z', 8],
  ['Australia/Lord_Howe', '2025-04-05T14:00:00Z', 4],
  ['Europe/Berlin', '2026-03-29T00:00:00Z', 0],
] as const)('a time printed in %s around %s reads back as itself', ([zone, around, withOffset]) => {
  vi.stubEnv('TZ', zone);
  onTestFinished(() => void vi.unstubAllEnvs());
  const times = Array.from({ length: 32 }, (_, i) => Date.parse(around) + (i - 16) * 900_000 + 7.25);
  expect(times.map((time) => parseTime(formatTime(time, true), 0)! / 1000)).toEqual(times);
  expect(times.filter((time) => /[+-]\d\d:\d\d$/.test(formatTime(time)))).toHaveLength(withOffset);
});

test('ordinary names print as they are, and others with escapes', () => {
  expect(printable(bytesOf('résumé 日本.txt'))).toBe('résumé 日本.txt');
  expect(printable(bytesOf('a\tb\x7f\u009b\u202e\\n'))).toBe('a\\tb\\x7f\\u009b\\u202e\\\\n');
  expect(printable('\xff\x07')).toBe('\\xff\\x07');
});

test('no bytes print as a control character', () => {
  const neverControl = (bytes: Uint8Array) => !/\p{Cc}/u.test(printable(Buffer.from(bytes).toString('latin1')));
  fc.assert(fc.property(fc.uint8Array(), neverControl), { seed: 1 });
});

test('JSON carries the bytes of a name only when text cannot', () => {
  expect(jsonName(bytesOf('é'))).toEqual({ name: 'é' });
  expect(jsonName('a\xe9')).toEqual({ name: 'a\uFFFD', nameHex: '61e9' });
});

test('a path in a suggested command is quoted if it needs to be', () => {
  expect(['/a/b.c', "/it's $x"].map(shellWord)).toEqual(['/a/b.c', `'/it'\\''s $x'`]);
});

test('sizes never round up to 1024 of a unit', () => {
  expect([0, 1023, 1536, 2 ** 20 - 1].map(formatBytes)).toEqual(['0 B', '1023 B', '1.5 KiB', '1.0 MiB']);
});

test('tables line up without trailing spaces', () => {
  const rows = ['9 abc x', '10 d yy'].map((row) => row.split(' '));
  expect(formatTable(rows, [0])).toEqual([' 9  abc  x', '10  d    yy']);
});

test('progress shows on a terminal, and is erased even when the work fails', async () => {
  const written: string[] = [];
  const work = async (progress: (done: number, total: number) => void) => {
    progress(1, 4);
    throw new Error('stopped');
  };
  await expect(withProgress('Packing', work, { isTTY: true, write: (text) => written.push(text) })).rejects.toThrow();
  expect(written).toEqual(['Packing…', 'Packing… 25%', ''].map((line) => `\r\x1b[K${line}`));
});

test('failures map to exit codes, and print no stack', () => {
  const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const errors = [new TypeError('odd'), new YoreError('USAGE', 'wrong'), new YoreError('DAMAGED', 'torn')];
  const codes = errors.map(reportFailure);
  const printed = stderr.mock.calls.map(([text]) => text);
  stderr.mockRestore();
  expect(codes).toEqual([1, 2, 3]);
  expect(printed).toEqual(['yore: odd\n', 'yore: wrong\n', 'yore: torn\n']);
});
