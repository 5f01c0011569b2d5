import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';

const RECIPE = '500 g flour\n350 g water\n10 g salt\n';

test.each([
  [
    'edit-browse-restore.sh',
    ['< 10 g salt\n---\n> 100 g salt\n', `nothing is lost.\n${RECIPE}`, `bread.txt  (deleted)\n${RECIPE}`],
  ],
  ['undo-a-command.sh', ['named run-1.\n0\n', 'call the bank\na good year\nwritten afterwards\n']],
  [
    'guard-an-agent.sh',
    [
      'REPORT.md',
      'stayed.\n./server.js\n./settings.ini\n./tests/login.js\n./todo.txt\nport = 80\n',
      'retries = 3\nlog = debug\n',
    ],
  ],
  ['backup-and-clone.sh', ['Pushed 2 versions', 'first draft\nsecond draft\n']],
  ['without-a-mount.js', ['version 1: port = 80\nversion 2: port = eighty\nrestored: port = 80\n']],
  ['view-module.js', ['names: a again, b, parity\na range of the view is right: true\n']],
])('%s shows what it says, and cleans up after itself', async (name, parts) => {
  const sandbox = newSandbox();
  const output = await run([join(PROJECT, 'examples', name)], { env: { TMPDIR: sandbox.root } });
  for (const part of parts) expect(output).toContain(part);
  expect(await sandbox.sh('ls -A')).toBe('');
});
