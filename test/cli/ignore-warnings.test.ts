import { expect, test } from 'vitest';
import { mountVolume } from '../support/test-volume.js';

test('status and the log name a .yoreignore in a legacy code page, until it is fixed', async () => {
  const volume = await mountVolume();
  const warnings = async () => (await volume.sandbox.json('status', '--store', volume.store)).ignoreWarnings;
  volume.allowInLog(/legacy code page/);
  expect(await warnings()).toEqual([]);
  const said = await volume.sh(
    `mkdir d; printf 'caf\\351*\\n' > d/.yoreignore; yore status; cat $SANDBOX/store/daemon.log`,
  );
  expect(said).toMatch(/Warning: d\/\.yoreignore: line 1 is not UTF-8[^]*Z d\/\.yoreignore: line 1 is not UTF-8/);
  await volume.unmount();
  expect(await warnings()).toMatchObject([{ path: 'd/.yoreignore', reason: 'encoding', line: 1 }]);
  await volume.mount();
  expect(await volume.sh('mv d e; yore status')).toContain('Warning: e/.yoreignore');
  await volume.sh(`echo 'café*' > e/.yoreignore`);
  expect(await warnings()).toEqual([]);
});
