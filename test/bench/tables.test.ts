import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { newSandbox } from '../support/sandbox.js';

const MAIN = resolve(import.meta.dirname, '../../bench/main.js');

test("the benchmark stores a git repository's versions with each of our methods, and gets them back", async () => {
  const sandbox = newSandbox();
  await sandbox.sh(`git init -q
    for n in 1 2 3; do seq $n 999 >f; git add f; git -c user.name=test -c user.email=test@example.org commit -qm.; done`);
  const methods = ['--methods', 'plain', 'reverse', 'forward'];
  const args = [MAIN, 'tables', '--limit', '20', '--scale', '0.1', ...methods, '--history', sandbox.root];
  const { stdout } = await promisify(execFile)(process.execPath, args);
  expect(stdout).toContain('1 files, 3 versions');
  for (const label of ['yore, reverse', 'yore, forward']) expect(stdout).toContain(`| ${label} |`);
});
