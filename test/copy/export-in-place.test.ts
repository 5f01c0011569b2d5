import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { newSandbox, refusal } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';
import { DESCRIBE, VARIED } from './fixtures.js';

test('an export in place changes only what differs, and deletes only when told to', async () => {
  const sandbox = newSandbox();
  const volume = await new TestVolume(sandbox).mount();
  sandbox.defer(() => sandbox.sh('chmod -R u+w out'));
  const update = (...flags: string[]) => sandbox.json('export', 'mnt', 'out', '--in-place', ...flags);
  const status = (name: string) => statSync(sandbox.path('out', name), { bigint: true });
  await volume.sh(`${VARIED}; seq 99999 > log; echo 1 > gone; yore tag first`);
  await sandbox.yore('export', 'mnt', 'out');
  const [log, big] = [status('log'), status('d/big')];

  await volume.sh('sed -i 1ifront log; rm gone; echo new > d/new; truncate -s 3M sparse');
  expect(await update()).toMatchObject({ files: 3, deleted: 0, failed: 0, notices: [] });
  expect([status('log').ino, status('d/big').ctimeNs]).toEqual([log.ino, big.ctimeNs]);
  expect(await update('--delete')).toMatchObject({ files: 0, bytes: 0, deleted: 1 });
  expect(await sandbox.sh(DESCRIBE, sandbox.path('out'))).toBe(await volume.sh(DESCRIBE));

  await update('--at', 'first');
  const tooEarly = await sandbox.attempt('export', 'mnt', 'out', '--in-place', '--delete', '--at', '2001-01-01');
  expect(refusal(tooEarly)).toMatch(/held nothing then/);
  expect(await sandbox.sh('head -qn1 out/log out/gone')).toBe('1\n1');
  expect(refusal(await sandbox.attempt('export', 'mnt', '.', '--in-place', '--delete'))).toMatch(/holds/);
  expect(refusal(await sandbox.attempt('export', 'mnt', 'out', '--delete'), 2)).toMatch(/needs --in-place/);
});
