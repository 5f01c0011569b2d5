import { statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { needsPrograms, needsRoot } from '../support/programs.js';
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

test('an export in place keeps owners, set-ID bits and extended attributes, also when only they change', async (context) => {
  needsRoot(context);
  needsPrograms(context, 'setfattr', 'getfattr');
  const sandbox = newSandbox();
  const volume = await new TestVolume(sandbox).mount();
  const describe = `${DESCRIBE}; stat -c '%n %u %g' d d/*; getfattr -hd d d/*`;
  const update = async () => {
    expect(await sandbox.json('export', 'mnt', 'out', '--in-place')).toMatchObject({ failed: 0, notices: [] });
    const copy = await sandbox.sh(describe, sandbox.path('out'));
    expect(copy).toBe(await volume.sh(describe));
    return copy;
  };
  await volume.sh(`mkdir d; seq 9999 > d/f; ln -s f d/link; chown -h 12:34 d d/*; chmod 6755 d/f
    setfattr -n user.old -v 1 d d/f`);
  expect(await update()).toMatch(/d\/f f 6755[^]*d\/link 12 34[^]*user.old="1"/);
  await volume.sh('echo more >> d/f');
  await update();
  await volume.sh('chown 56:78 d/f; setfattr -x user.old d d/f; setfattr -n user.new -v 2 d/f');
  expect(await update()).toMatch(/d\/f 56 78[^]*user.new="2"/);
});
