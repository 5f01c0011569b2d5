/** `status`, `log` and `compact`, on a mounted store and on an unmounted one. */
import { readFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { needsRoot } from '../support/programs.js';
import { newSandbox, PROJECT, refusal, Sandbox, umount, YORE } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';

const TIME = String.raw`\d{4}-\d\d-\d\d \d\d:\d\d:\d\d`;

test('--version prints the version of the package', async () => {
  const { version } = JSON.parse(await readFile(join(PROJECT, 'package.json'), 'utf8')) as { version: string };
  expect(await newSandbox().yore('--version')).toBe(`${version}\n`);
});

describe('on a mount', () => {
  let sandbox: Sandbox;
  let volume: TestVolume;

  beforeAll(async () => {
    sandbox = new Sandbox();
    volume = await new TestVolume(sandbox).mount();
    await volume.sh(`mkdir -p docs/old odd
      printf a > docs/plan.md; head -c 2048 /dev/zero > docs/plan.md
      printf bye > docs/old/note; printf x > docs/gone; rm -r docs/old docs/gone
      printf 1 > odd/$'red\\e[31m\\n'; printf 22 > odd/$'caf\\xe9'
      ln -s "$PWD/docs" "$SANDBOX/shortcut"`);
  });
  afterAll(() => sandbox.dispose());

  test('status describes the volume that the current folder is in', async () => {
    const text = await volume.sh('yore status', 'docs');
    expect(text).toContain(`Folder    ${volume.dir}\nDaemon    pid ${volume.pid}, kernel driver\n`);
    expect(await sandbox.json('status', '--store', 'store')).toMatchObject({
      state: 'mounted',
      pid: volume.pid,
      store: volume.store,
      driver: 'kernel',
      files: 3,
      lowSpace: expect.any(Boolean),
      versions: 6,
      logicalBytes: 2056,
      storedBytes: expect.any(Number),
    });
  });

  test("log lists a file's versions, oldest first", async () => {
    const rows = `^1  ${TIME}      1 B  000001_\\S+\\.md  bash\n2  ${TIME}  2\\.0 KiB  000002_\\S+\\.md  head$`;
    expect(await volume.sh('yore log plan.md', 'docs')).toMatch(new RegExp(rows));
  });

  test('log --json gives names that open the versions, also through a link into the mount', async () => {
    const log = await sandbox.json<{ versions: { name: string }[] }>('log', 'shortcut/plan.md');
    expect(log).toMatchObject({
      path: 'docs/plan.md',
      kind: 'file',
      versions: [{ number: 1, size: 1, time: expect.stringMatching(/^\d{4}-.*Z$/) }, { number: 2 }],
    });
    expect(await volume.sh(`cat docs/.versions/plan.md/${log.versions[0]?.name}`)).toBe('a');
  });

  test('log finds deleted files and folders', async () => {
    expect(await volume.sh('yore log --names | sort', 'docs')).toBe('gone  (deleted)\nold/  (deleted)\nplan.md');
    expect(await sandbox.json('log', 'mnt/docs/old/note')).toMatchObject({ versions: [{ size: 3 }] });
    expect(refusal(await sandbox.attempt('log', 'mnt/docs/never'))).toMatch(/never has no history/);
  });

  test('log escapes what a terminal would obey, and takes names that are not UTF-8', async () => {
    expect(await volume.sh('yore log --names odd | sort')).toBe('caf\\xe9\nred\\x1b[31m\\n');
    expect(await volume.sh("yore log odd/$'caf\\xe9'")).toContain(' 2 B ');
  });

  test('a closed pipe ends the output quietly', async () => {
    const command = sandbox.start([...YORE, 'log', volume.dir]);
    command.child.stdout?.destroy();
    expect(await command.outcome).toMatchObject({ code: 0, stderr: '' });
  });

  test('compact leaves nothing pending, and shows no progress in a pipe', async () => {
    const { stdout, ...rest } = await sandbox.attempt('compact', volume.dir, '--json');
    expect(rest).toEqual({ code: 0, stderr: '' });
    expect(JSON.parse(stdout)).toMatchObject({ pendingWork: 0, versions: 6 });
  });

  test('talking to a daemon loads no native module', async () => {
    await sandbox.sh(`echo "process.dlopen = () => process.exit(9)" > no-native.cjs`);
    expect(await sandbox.sh('NODE_OPTIONS="--require $PWD/no-native.cjs" yore status mnt')).toContain('Daemon');
  });
});

test('a default store follows the real path of its folder, and answers when unmounted', async () => {
  const sandbox = newSandbox();
  const { store } = await sandbox.json<{ store: string }>('mount', 'new/notes');
  expect(dirname(store)).toBe(sandbox.path('data/yore'));
  await sandbox.sh('cd new/notes; mkdir sub; echo 1 > sub/file; echo 2 > sub/file; cd ../..; ln -s new link');
  await sandbox.yore('unmount', 'link/notes/');

  const twoVersions = { path: 'sub/file', versions: [{ number: 1 }, { number: 2 }] };
  expect(await sandbox.json('status', 'link/notes')).toMatchObject({ state: 'unmounted', pid: null, store });
  expect(await sandbox.json('log', 'new/notes/sub/file')).toMatchObject(twoVersions);
  expect(await sandbox.json('log', 'sub/file', '--store', store)).toMatchObject(twoVersions);
  expect(await sandbox.json('compact', '--store', store)).toMatchObject({ pendingWork: 0, versions: 2 });
  expect(await sandbox.sh('yore mount link/notes > /dev/null; cat new/notes/sub/file; yore unmount new/notes')).toMatch(
    /^2\nUnmounted/,
  );
});

test("status warns when the store's disk runs low", async (context) => {
  needsRoot(context);
  const sandbox = newSandbox();
  await sandbox.sh('mkdir disk; mount -t tmpfs -o size=16m tmpfs disk');
  sandbox.defer(() => umount(sandbox.path('disk')));
  await new TestVolume(sandbox, { store: sandbox.path('disk/store') }).mount();
  expect(await sandbox.json('status', 'mnt')).toMatchObject({ lowSpace: false });
  await sandbox.sh('head -c 13M /dev/zero > disk/filler');
  expect(await sandbox.json('status', 'mnt')).toMatchObject({ lowSpace: true });
  expect(await sandbox.yore('status', 'mnt')).toContain('nearly full');
});
