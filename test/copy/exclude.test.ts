import { expect, test } from 'vitest';
import { Job } from '../../src/copy/job.js';
import { violation } from '../../src/copy/messages.js';
import { runClient, sendPath } from '../../src/copy/session.js';
import { newSandbox } from '../support/sandbox.js';
import { channelPair, copyHere, PIPED, SETTINGS } from './fixtures.js';

const FILES = 'cd dest; find . -mindepth 1 | LC_ALL=C sort | xargs';

test.for([
  ['src/', 'host:dest'],
  ['host:src/', 'dest'],
])('what is excluded is neither copied nor deleted, from %s to %s', async (paths) => {
  const sandbox = newSandbox();
  await sandbox.sh(`mkdir -p src/d src/out dest/old/in dest/out
    touch src/{a,a.o,d/out,out/new} dest/{extra,b.o,old/x,old/in/c.o,out/mine}; chmod 750 dest/old`);
  await sandbox.yore('copy', ...PIPED, '--delete', '--exclude', '*.o', '--exclude', '/out', ...paths);
  expect(await sandbox.sh(FILES)).toBe('./a ./b.o ./d ./d/out ./old ./old/in ./old/in/c.o ./out ./out/mine');
});

test('something excluded is not removed to make room', async () => {
  const sandbox = newSandbox();
  await sandbox.sh('mkdir -p src dest/{build,d}; touch src/{build,d} dest/d/a.o');
  const settings = { delete: true, exclude: ['build/', '*.o'] };
  expect(await copyHere(`${sandbox.path('src')}/`, sandbox.path('dest'), settings)).toMatchObject({ failed: 2 });
  expect(await sandbox.sh(`test -d dest/build; ${FILES}`)).toBe('./build ./d ./d/a.o');
});

test('a far side that does not know of exclusions is named as too old', async () => {
  const [near, far] = channelPair();
  const job = new Job({ ...SETTINGS, exclude: ['x'] });
  const source = newSandbox().path();
  const copying = runClient(near, { serverSends: false, path: 'd', name: '' }, job, () => sendPath(near, source, job));
  const refused = expect(copying).rejects.toThrow(/too old for --exclude/);
  await far.greet();
  await far.receive('start');
  far.close(violation('an option is unknown'));
  await refused;
});
