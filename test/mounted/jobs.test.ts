/** `yore run --no-record` and `yore log --jobs`, with real processes. */
import { expect, test } from 'vitest';
import { mountVolume } from '../support/test-volume.js';

test("a run's job has its descendants and orphans, and not the script that started it", async () => {
  const volume = await mountVolume();
  const output = await volume.sh(`
    mkdir mine theirs; mkfifo $SANDBOX/{started,resume,done}
    yore run --no-record -- bash -c '
      echo a > theirs/child; (ulimit -Sx hard; echo b > theirs/unmarked)
      (setsid sh -c "read go < $SANDBOX/resume; echo c > theirs/orphan; echo > $SANDBOX/done" &)
      echo > $SANDBOX/started; read go < $SANDBOX/done; seq 3; exit 7' > redirected &
    read go < $SANDBOX/started; cat theirs/child > mine/copy; echo > $SANDBOX/resume
    wait $! || echo $?`);
  const jobs = async (...words: string[]): Promise<unknown> =>
    (await volume.sandbox.json<{ jobs: unknown }>('log', '--jobs', ...words)).jobs;

  expect(output.trim()).toBe('7');
  expect(await jobs(volume.dir)).toMatchObject([
    { id: '1', programs: ['mkdir', 'cat'], files: 3 },
    { id: 'run-1', program: 'bash', programs: ['bash', 'sh', 'seq'], files: 4 },
  ]);
  expect(await jobs(volume.path('mine'))).toMatchObject([{ id: '1' }]);
  expect(await volume.sh('yore log --jobs -n 1')).toMatch(/^run-1 .* 4 +files +bash \(sh, seq\)\s*$/);
});
