import { readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { Volume } from '../../src/volume/volume.js';
import { removeParity } from '../support/parity.js';
import { recordingVolume } from '../support/recorded.js';
import { newSandbox } from '../support/sandbox.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';
import { internalsOf } from '../support/internals.js';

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

  expect(await volume.sandbox.yore('check', volume.dir, '--repair')).toMatch(
    /discarded: f version 2[^]*\nThis repair lost 1 version \(195.3 KiB\)\. The list is in .*losses-1\.txt\n$/,
  );
  volume.pid = (await volume.sandbox.json<{ pid: number }>('status', volume.dir)).pid;
  await volume.sh('echo fourth > f');
  expect(await volume.history('f')).toEqual(['first\n', 'third\n', 'fourth\n']);
  expect(await volume.sandbox.json('check', volume.dir)).toMatchObject({ damage: [] });
});

it('a repair of a mounted volume takes its files from the plain copy beneath it', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir mnt; head -c 900000 /dev/urandom | tee good > mnt/a');
  const volume = await new TestVolume(sandbox).mount();
  volume.allowInLog(/is missing/);
  await volume.unmount();
  removeParity(volume.store);
  await sandbox.sh('rm store/files/*');
  await volume.mount();
  expect(await sandbox.yore('check', volume.dir, '--repair')).toMatch(
    /fetched: a version 1: from the plain copy\n.*\nNothing was lost\.\n$/,
  );
  volume.pid = (await sandbox.json<{ pid: number }>('status', volume.dir)).pid;
  expect(await volume.sh('cmp a $SANDBOX/good; cmp .versions/a/1 $SANDBOX/good; ls')).toBe('a');
});

it('check names a version that cannot be replayed here, and no repair discards it', async (context) => {
  const volume = await recordingVolume(context);
  const { sandbox } = volume;
  await volume.script('make-noise 1 f; cp f $SANDBOX/1; make-noise 2 f; yore compact; mv $SANDBOX/noise $SANDBOX/away');
  await volume.unmount();
  const path = sandbox.env.PATH;
  await sandbox.sh(`mkdir bin; printf '#!/bin/sh\\nexit 1\\n' > bin/bwrap; chmod +x bin/bwrap`);
  Object.assign(sandbox.env, { PATH: `${sandbox.path('bin')}:${process.env.PATH}` });
  expect(await sandbox.yore('check', '--repair', '--store', 'store')).toMatch(
    /^cannot be replayed: f version 1: bubblewrap .*\n.*no damage. 1 version cannot be replayed on this machine.\n$/,
  );
  Object.assign(sandbox.env, { PATH: path });

  const opened = await Volume.open(volume.store);
  const { archives, operations } = internalsOf(opened);
  const dropped = opened.history.version('f', { version: 1 }).content;
  const { log, tracer } = operations.get(operations.makerOf(dropped)!)!;
  const program = operations.needs(dropped).find((content) => content !== log && content !== tracer)!;
  archives.contents.rewrite(program, { length: archives.contents.length(program), file: 999_999 });
  await opened.close();
  const { code, stdout } = await sandbox.attempt('check', '--repair', '--json', '--store', 'store');
  expect([code, JSON.parse(stdout)]).toMatchObject([
    3,
    { remaining: [{ kind: 'store' }], unreplayable: [{ path: 'f', version: 1 }], repairs: [], lost: { list: null } },
  ]);
  await sandbox.sh('mv away noise');
  expect(await sandbox.yore('check', '--repair', '--store', 'store')).toMatch(/Nothing was lost/);
  await volume.mount();
  expect(await volume.sh('cmp .versions/f/1 $SANDBOX/1; echo same')).toBe('same');
});

it('a repair clears a stale mount to reach the plain copy, and other commands do without that copy', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir mnt; head -c 900000 /dev/urandom | tee good > mnt/a; echo 1 > mnt/b');
  const volume = await new TestVolume(sandbox).mount();
  volume.allowInLog(/is missing|whose daemon has died/);
  await volume.sh('echo new > a; echo 2 > b; sync a b');
  await volume.kill();
  await sandbox.yore('restore', join(volume.dir, 'b'), '--version', '1');
  removeParity(volume.store);
  await sandbox.sh('rm store/files/*');
  expect(await sandbox.attempt('check', volume.dir, '--repair')).toMatchObject({
    code: 0,
    stderr: expect.stringMatching(/^Cleared /),
    stdout: expect.stringMatching(/fetched: a version 1: from the plain copy\n.*\nNothing was lost\.\n$/),
  });
  await volume.mount();
  expect(await volume.sh('cmp .versions/a/1 $SANDBOX/good; cat a b')).toBe('new\n1');
});

it('a repair of a mounted volume does not advise a repair', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir mnt; echo old > mnt/a');
  const volume = await new TestVolume(sandbox).mount();
  volume.allowInLog(/is missing|checksum|fails/);
  await volume.sh('head -c 900000 /dev/urandom > b');
  await volume.sandbox.yore('compact', volume.dir);
  removeParity(volume.store);
  await sandbox.sh('for f in store/files/*; do dd if=/dev/zero of=$f bs=4k count=99 conv=notrunc status=none; done');
  const { code, stdout, stderr } = await sandbox.attempt('check', volume.dir, '--repair');
  volume.pid = (await sandbox.json<{ pid: number }>('status', volume.dir)).pid;
  expect([code, stderr]).toEqual([0, expect.stringMatching(/was not brought fully up to date\.\n/)]);
  expect(stdout + stderr).not.toContain('--repair');
});
