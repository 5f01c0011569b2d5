import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { logPath, openLog } from '../../src/daemon/log-file.js';
import { newSandbox } from '../support/sandbox.js';

test('the file appears with the first entry, which is one dated line', () => {
  const { root } = newSandbox();
  const log = openLog(root);
  expect(existsSync(logPath(root))).toBe(false);
  log('Error: odd\n    at somewhere');
  expect(readFileSync(logPath(root), 'utf8')).toMatch(/^\d{4}-\S+Z Error: odd \| at somewhere\n$/);
});

test('the log stays within its bound, and keeps the newest lines whole', () => {
  const { root } = newSandbox();
  const log = openLog(root, 2000);
  for (let n = 1; n <= 300; n++) {
    log(n === 100 ? '日'.repeat(5000) : `entry ${n}`);
    expect(readFileSync(logPath(root)).length).toBeLessThanOrEqual(2000);
  }
  expect(readFileSync(logPath(root), 'utf8')).toMatch(/^(\d{4}-\S+Z entry \d+\n){20,}\S+ entry 300\n$/);
});

test('a log that is too large to read whole is cut down too', () => {
  const { root } = newSandbox();
  writeFileSync(logPath(root), '');
  truncateSync(logPath(root), 5 * 2 ** 30);
  const log = openLog(root);
  for (const line of ['first', 'second']) log(line);
  expect(readFileSync(logPath(root), 'utf8')).toMatch(/^\S+Z second\n$/);
});

test('a log that cannot be written does not throw', () => {
  expect(() => openLog(newSandbox().path('missing'))('lost')).not.toThrow();
});
