import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { removeParity } from '../support/parity.js';
import { drivers, mountVolume } from '../support/test-volume.js';

it.for(drivers())('a lost segment is EIO for its version alone, until check --repair (%s)', async (driver) => {
  const volume = await mountVolume({ driver });
  volume.allowInLog(/is missing/);
  await volume.sh('echo first > f; head -c 200000 /dev/urandom > f; echo third > f');
  expect(await volume.sandbox.yore('check', volume.dir)).toBe('Checked 1 file and 3 versions: no damage.\n');
  await volume.unmount();
  removeParity(volume.store);
  for (const name of readdirSync(join(volume.store, 'files'))) rmSync(join(volume.store, 'files', name));
  await volume.mount();

  expect(await volume.sh('cat .versions/f/* 2>&1 || true')).toMatch(
    /^first\ncat: .*000002.*: Input\/output error\nthird$/,
  );
  expect(volume.logLines()).not.toEqual([]);
  const checked = await volume.sandbox.attempt('check', volume.dir);
  expect(checked).toMatchObject({
    code: 3,
    stdout: expect.stringMatching(/^damaged: f version 2: .* is missing\n.*--repair/),
  });

  expect(await volume.sandbox.yore('check', volume.dir, '--repair')).toMatch(/discarded: f version 2/);
  volume.pid = (await volume.sandbox.json<{ pid: number }>('status', volume.dir)).pid;
  await volume.sh('echo fourth > f');
  expect(await volume.history('f')).toEqual(['first\n', 'third\n', 'fourth\n']);
  expect(await volume.sandbox.json('check', volume.dir)).toMatchObject({ damage: [] });
});
