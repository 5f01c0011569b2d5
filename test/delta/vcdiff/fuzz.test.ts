import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { cappedNode, needsPrograms, run } from '../../support/programs.js';
import { newSandbox } from '../../support/sandbox.js';
import { create, MIB, prose } from './fixtures.js';

const SEED = 1;
const ROUNDS = 20_000;
/** Its second window copies from its first, which no encoder here does. */
const TARGET_COPY = 'd6c3c40000000b05000501006162636465060204010704000001011400';

test('damaged deltas give nothing but BAD_DELTA, under a cap on memory and time', async (context) => {
  needsPrograms(context, 'xdelta3', 'prlimit');
  const sandbox = newSandbox();
  const source = prose(200, 1);
  const target = Buffer.concat([source.subarray(400), prose(40, 2), Buffer.alloc(90, 'ab'), Buffer.alloc(40), source]);
  writeFileSync(sandbox.path('old'), source);
  writeFileSync(sandbox.path('new'), target);
  writeFileSync(sandbox.path('ours'), await create(source, target));
  writeFileSync(sandbox.path('target-copy'), Buffer.from(TARGET_COPY, 'hex'));
  await sandbox.sh('xdelta3 -9 -S none -s old new theirs; xdelta3 -9 -n -A= -S none -s old new unchecked');

  const script = [...(await cappedNode(350 * MIB)), join(import.meta.dirname, 'mutate.js'), `${SEED}`, `${ROUNDS}`];
  const output = await run([...script, 'old', 'ours', 'theirs', 'unchecked', 'target-copy'], {
    cwd: sandbox.root,
  });
  const { applied, refused } = JSON.parse(output) as { applied: number; refused: number };
  expect(applied + refused).toBe(ROUNDS);
  expect(applied).toBeGreaterThan(0);
  expect(refused).toBeGreaterThan(ROUNDS / 2);
});
