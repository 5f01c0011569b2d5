import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { filesBelow, flipBit, zeroBlock } from '../support/faults.js';
import { mountVolume } from '../support/test-volume.js';

async function withLargeFile() {
  const volume = await mountVolume();
  volume.allowInLog(/a fault in the store was repaired/);
  await volume.sh('head -c 3000000 /dev/urandom | tee $SANDBOX/good > f; echo later > f; yore compact');
  const file = filesBelow(volume.store).find((name) => name.startsWith('files/'));
  return { volume, sandbox: volume.sandbox, file };
}

it('a read repairs the damage that it meets, and status warns until the list is deleted', async () => {
  const { volume, sandbox, file } = await withLargeFile();
  expect(await sandbox.json('status', volume.dir)).toMatchObject({ faults: [] });
  zeroBlock(join(volume.store, file), 8192);
  await volume.sh('cmp .versions/f/1 $SANDBOX/good');
  await volume.remount();
  const faults = [{ file, position: 8192, repaired: true, time: expect.stringMatching(/^\d{4}-.*Z$/) }];
  expect(await sandbox.json('status', volume.dir)).toMatchObject({ damaged: false, faults });
  expect(await sandbox.yore('status', volume.dir)).toMatch(
    /Warning: damage .*1 fault, repaired\.\nThe disk may be failing/,
  );
  rmSync(join(volume.store, 'faults'));
  expect(await sandbox.yore('status', volume.dir)).not.toMatch(/Warning: damage/);
});

it('check repairs a small fault, in parity too, says so and exits 0', async () => {
  const { volume, sandbox, file } = await withLargeFile();
  await volume.unmount();
  const group = filesBelow(volume.store).find((name) => name.startsWith('parity/files'));
  for (const [index, name] of [group, file].entries()) {
    flipBit(join(volume.store, name), 5000);
    const report = await sandbox.json('check', '--store', volume.store);
    expect([report.damage, report.faults.slice(index)]).toMatchObject([[], [{ file: name, repaired: true }]]);
  }
  expect(await sandbox.yore('check', '--store', volume.store)).toMatch(/2 faults, repaired[^]*no damage\.\n$/);
});
