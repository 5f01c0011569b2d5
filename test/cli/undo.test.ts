import { expect, it } from 'vitest';
import { refusal } from '../support/sandbox.js';
import { mountVolume } from '../support/test-volume.js';

it('undoes a run, names what it skips, and takes the undo back without a mount', async () => {
  const volume = await mountVolume();
  const { sandbox } = volume;
  const undo = (...args: string[]) => sandbox.attempt('undo', '--store', volume.store, ...args);
  await volume.sh('seq 3 > merged; echo 1 > both; echo 1 > old');
  await volume.sh('yore run --no-record -- sh -c "sed -i s/1/job/ merged both; mv old new"');
  await volume.sh('sed -i s/3/mine/ merged; echo mine > both');

  const plan = await undo('run-1', '--dry-run', '--json', '--exclude', 'both');
  expect([plan.code, JSON.parse(plan.stdout)]).toEqual([
    0,
    {
      jobs: ['run-1'],
      dryRun: true,
      steps: [
        { action: 'merge', path: 'merged', kind: 'file' },
        { action: 'rename', path: 'old', kind: 'file', from: 'new' },
      ],
      undo: null,
    },
  ]);
  const { code, stdout } = await undo('run-1');
  expect(code).toBe(1);
  expect(stdout).toMatch(/^skipped +both .*\.versions\/both\/1\)$/m);
  expect(await volume.sh('echo * $(cat both merged)')).toMatch(/^both merged old mine 1 2 mine$/m);
  expect((await undo('run-1')).stdout).toMatch(/^Nothing was undone of job run-1 .*: 1 skipped\.$/m);
  const unknown = refusal(await undo('--program', 'nosuch', '--since', '1h'));
  expect(unknown).toMatch(/"nosuch" changed nothing in that time\.\nThese programs did: .*sed/);

  await volume.unmount();
  expect((await undo()).stdout).toMatch(/^renamed back +old -> new$/m);
  expect(refusal(await undo('run-9'))).toContain('yore log --jobs');
  expect(refusal(await undo('--program', 'sed'), 2)).toContain('--since');
});
