import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';

test('the example edits, browses and restores, and cleans up after itself', async () => {
  const sandbox = newSandbox();
  const output = await run([join(PROJECT, 'examples/edit-browse-restore.sh')], { env: { TMPDIR: sandbox.root } });
  const recipe = '500 g flour\n350 g water\n10 g salt\n';
  expect(output).toContain('< 10 g salt\n---\n> 100 g salt\n');
  expect(output).toContain(`nothing is lost.\n${recipe}`);
  expect(output).toContain(`bread.txt  (deleted)\n${recipe}`);
  expect(await sandbox.sh('ls -A')).toBe('');
});
