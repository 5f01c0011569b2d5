/** README.md, beside this file, says what the archive holds. */
import { createHash } from 'node:crypto';
import { readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Store } from '../../src/index.js';
import { Records } from '../../src/plain/records.js';
import { bash, needs, needsPrograms, run } from '../support/programs.js';
import { PROJECT, YORE } from '../support/sandbox.js';
import { Tree } from '../support/stores.js';
import { ARCHIVE, thawed } from './thaw.js';

test('the archive is the one that was frozen', () => {
  expect(createHash('sha256').update(readFileSync(ARCHIVE)).digest('hex')).toBe(
    '8251f9d6d92616c51a071628640cedf930a109b75e9fc437c1ae2ae6e2d97a14',
  );
});

test('the store shows every version, also once this release has compacted and added to it', async (context) => {
  needsPrograms(context, 'bwrap', 'getfattr');
  needs(context, 'x86-64, to replay', process.arch === 'x64');
  const { sandbox, shown, expected, unmountLater } = await thawed(context);
  await sandbox.yore('mount', 'notes', '--store', 'store');
  unmountLater('notes');
  expect(await shown('notes')).toEqual(expected('store.txt'));
  const why = await sandbox.json('why', 'notes/made.bin', '--version', '1');
  expect(why).toMatchObject({ storedBy: 'operation' });
  expect(await sandbox.sh('getfattr --only-values -n user.colour notes/tiny')).toBe('blue');
  expect(await sandbox.yore('config', 'notes', 'ship-operations')).toBe('on\n');

  await sandbox.sh('yore compact notes; yore check notes; yore unmount notes; yore mount notes --store store');
  expect(await shown('notes')).toEqual(expected('store.txt'));
  await sandbox.sh(`
    cd notes; cp large.txt ../copy; for file in ../copy large.txt reverse.txt; do echo more >> $file; done
    yore compact; cmp ../copy large.txt; yore check`);
  const versions = expected('store.txt').filter((line) => line.startsWith('.versions/'));
  expect(await shown('notes')).toEqual(expect.arrayContaining(versions));
});

test('a clone of the remote shows every version, and can push to it and collect it', async (context) => {
  const { sandbox, shown, expected, unmountLater } = await thawed(context);
  const config = readFileSync(sandbox.path('remote/config'));
  await sandbox.yore('clone', 'remote', 'notes');
  unmountLater('notes');
  expect(await shown('notes')).toEqual(expected('remote.txt'));
  await sandbox.sh(`
    cd notes; echo more >> reverse.txt; yore push; yore remote collect; yore check --remotes
    yore restore reverse.txt --from ../remote --to - | cmp - reverse.txt`);
  // Other devices may run the release that wrote it.
  expect(readFileSync(sandbox.path('remote/config'))).toEqual(config);
  expect(await sandbox.yore('remote', 'upgrade', 'notes')).toMatch(
    /may run an earlier release.*\n.*laptop.*\n.*desktop.*\nMoved/,
  );
});

test('the store goes on pushing to the remote, and pulling from it, where it left off', async (context) => {
  needsPrograms(context, 'bwrap');
  const { sandbox } = await thawed(context);
  const script = `
    yore() { ${YORE.join(' ')} "$@"; }
    device() { yore status --store store --json | grep '"device"'; }; before=$(device)
    for step in pull push; do yore $step --store store --remote /srv/remote > /dev/null; done
    [ "$(device)" = "$before" ]
    yore export . plain --store store > /dev/null; cat plain/theirs.txt
    for file in journal-only.txt large-waiting.txt; do yore restore $file --from remote --to - | cmp - plain/$file; done`;
  // Not the whole root, which would keep other tests' mounts alive.
  const shared = [
    '/usr',
    '/bin',
    '/lib',
    '/lib64',
    process.execPath,
    PROJECT,
    realpathSync(join(PROJECT, 'node_modules')),
  ];
  const mounts = [...shared.flatMap((path) => ['--ro-bind-try', path, path]), '--bind', sandbox.root, '/srv'];
  const words = ['bwrap', ...mounts, '--proc', '/proc', '--dev', '/dev', '--chdir', '/srv', ...bash(script)];
  expect(await run(words, { env: sandbox.env })).toBe('theirs again\n');
});

// A mount heeds these only on the very folder that was imported, which no archive can hold.
test('the store remembers its plain folder, and the renaming that was cut off', async (context) => {
  const { sandbox } = await thawed(context);
  const records = new Records((await Tree.open(sandbox.path('store'))).volume);
  const move = { from: Buffer.from('imported'), to: Buffer.from('moved-folder') };
  expect(records.origin).toMatchObject({ path: '/srv/notes', move });
  const plain = { size: 15, mode: 0o100644, mtime: { sec: 1797747726, nsec: 206696668 } };
  expect(records.get('imported/first.txt').baseline).toMatchObject({ plain });
});

test("the program's own store has its values, view and archive", async (context) => {
  const { sandbox } = await thawed(context);
  const read = ({ body, sources }, offset, length) =>
    Buffer.concat([body, ...sources].map((part) => part.read())).subarray(offset, offset + length);
  const store = await Store.open(sandbox.path('own'), { modules: [{ id: 64, read }] });
  sandbox.defer(() => store.close());
  const values = Object.fromEntries(store.names().map((name) => [name, String(store.read(name))]));
  expect(values).toEqual({ empty: '', value: 'a value\n', view: 'a body, and a source' });
  const archive = store.archive('archive');
  const versions = archive.versions().map(({ number }) => String(archive.read(number)));
  expect(versions).toEqual([1, 2, 3].map((number) => 'line\n'.repeat(100) + number));
});
