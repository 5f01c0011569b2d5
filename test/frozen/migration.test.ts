/** How the frozen store of format 1 becomes one of this release's format. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { hastyDisk } from '../support/disks.js';
import { filesBelow, flipBit } from '../support/faults.js';
import { attempt, needs, needsPrograms } from '../support/programs.js';
import { PROJECT, YORE } from '../support/sandbox.js';
import { Tree } from '../support/stores.js';
import { thawed } from './thaw.js';

async function thawedStore(context) {
  needsPrograms(context, 'bwrap');
  needs(context, 'x86-64, to replay', process.arch === 'x64');
  const { sandbox, shown, expected } = await thawed(context);
  const formatOf = (store) => Number(/format (\d+)/.exec(readFileSync(sandbox.path(store, 'format'), 'utf8'))[1]);
  async function expectWhole(store, ...flags) {
    await sandbox.yore('mount', 'notes', '--store', store, ...flags);
    const listing = await shown('notes').finally(() => sandbox.yore('unmount', 'notes'));
    expect(listing, store).toEqual(expected('store.txt'));
  }
  return { sandbox, formatOf, expectWhole };
}

test('reading the store leaves it at format 1, and the first change migrates it and gives it parity', async (context) => {
  const { sandbox, formatOf, expectWhole } = await thawedStore(context);
  await expectWhole('store', '--read-only');
  await sandbox.sh('for command in status check du config; do yore $command --store store; done');
  expect(readFileSync(sandbox.path('store/format'), 'utf8')).toBe('yore store, format 1\n');
  expect(existsSync(sandbox.path('store/parity'))).toBe(false);

  await sandbox.yore('config', '--store', 'store', 'write-back', 'on');
  expect(formatOf('store')).toBe(2);
  flipBit(sandbox.path('store/files', filesBelow(sandbox.path('store/files'))[0]), 10);
  await sandbox.yore('check', '--store', 'store');
  await expectWhole('store');
});

test('a migration that is killed at any of its steps leaves the store whole', { timeout: 600_000 }, async (context) => {
  const { sandbox, formatOf, expectWhole } = await thawedStore(context);
  const env = {
    ...sandbox.env,
    NODE_OPTIONS: `--import "${join(PROJECT, 'test/support/die-at.js')}"`,
    DIE_AT: sandbox.path('die-at'),
  };
  /** Reads and verifies every version, as the next mount would find the store. */
  async function checked(store) {
    const { volume } = await Tree.open(sandbox.path(store), { disk: hastyDisk });
    return volume.check().finally(() => volume.close());
  }
  await sandbox.sh('cp -a store undisturbed');
  const whole = await checked('undisturbed');
  expect(whole.damage).toEqual([]);

  const formats = [];
  for (let step = 0, killed = true; killed; step++) {
    const store = `store-${step}`;
    await sandbox.sh(`cp -a store ${store}`);
    writeFileSync(env.DIE_AT, `${step}`);
    const outcome = await attempt([...YORE, 'config', '--store', sandbox.path(store), 'write-back', 'on'], { env });
    killed = outcome.code !== 0;
    expect(outcome.stderr).toBe('');
    formats.push(formatOf(store));
    // A mount is slow, so only the first store of each format, and the last, get one.
    if (formats.at(-1) !== formats.at(-2) || !killed) await expectWhole(store);
    expect(await checked(store), store).toEqual(whole);
    expect(formatOf(store)).toBe(2);
    expect(['damaged', 'faults'].filter((name) => existsSync(sandbox.path(store, name)))).toEqual([]);
  }
  expect(formats.join('')).toMatch(/^1+2{10,}$/);
});
