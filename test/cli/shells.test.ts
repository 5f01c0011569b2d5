/** Completion as a user meets it: Tab is pressed in a real shell, and the test sees which words the command then gets. */
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { shellWord } from '../../src/cli/output/output.js';
import { attempt, needsPrograms, run } from '../support/programs.js';
import { PROJECT, Sandbox, YORE } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';

const ODD = `odd 'a' "b" $(touch ran) \`touch ran\` *!\\ é`;
let sandbox: Sandbox;
let volume: TestVolume;

beforeAll(async () => {
  sandbox = new Sandbox();
  volume = await new TestVolume(sandbox).mount();
  await mkdir(join(volume.dir, 'old dir'));
  for (const name of [ODD, 'two\nlines', 'old dir/inner', 'live', 'kept', 'kept not'])
    await writeFile(join(volume.dir, name), 'x');
  for (const name of [ODD, 'two\nlines', 'old dir', 'kept not']) await rm(join(volume.dir, name), { recursive: true });
  await sandbox.yore('tag', 'draft $(touch ran)', volume.dir);
  await volume.sh('yore run --no-record -- cp /dev/null kept');
  await mkdir(sandbox.path('bin'));
  const standIn = `#!/bin/sh
    case $1 in complet*) exec ${YORE.map(shellWord).join(' ')} "$@" ;; esac
    printf '%s\\0' "$#" "$@" >> "$WORDS"`;
  await writeFile(sandbox.path('bin/yore'), standIn, { mode: 0o755 });
});
afterAll(() => sandbox.dispose());

const CASES: [typed: string, words: string[]][] = [
  ['resto\t--dry\tli\t', ['restore', '--dry-run', 'live']],
  ['restore od\t--at dr\t', ['restore', ODD, '--at', 'draft $(touch ran)']],
  ['log --since=dr\ttw\t', ['log', '--since=draft $(touch ran)', 'two\nlines']],
  ['diff old\\ \tin\tdr\t', ['diff', 'old dir/inner', 'draft $(touch ran)']],
  ['undo ru\t', ['undo', 'run-1']],
  ["why 'od\t", ['why', ODD]],
  ['why "od\t', ['why', ODD]],
];

test.for(['bash', 'zsh', 'fish'])('%s completes tags, jobs and deleted names, as text', async (shell, context) => {
  needsPrograms(context, shell, 'python3');
  const log = sandbox.path(`${shell}.words`);
  const PATH = `${sandbox.path('bin')}:${process.env.PATH}`;
  const env = { ...sandbox.env, PATH, HOME: sandbox.root, XDG_CONFIG_HOME: sandbox.path('config'), WORDS: log };
  const lines = CASES.map(([typed]) => `yore ${typed}`);
  const shown = await run(['python3', join(PROJECT, 'test/support/press-tab.py'), shell, ...lines], {
    cwd: volume.dir,
    env: { ...env, YORE_COMPLETION_WAIT: '2m' },
  });
  const got = (await readFile(log, 'utf8')).split('\0').slice(0, -1);
  expect(got, shown).toEqual(CASES.flatMap(([, words]) => [`${words.length}`, ...words]));
  expect(await volume.sh('ls')).toBe('kept\nlive');
});

test('bash is offered the names on disk along with the deleted ones', async () => {
  const offers = await volume.sh("YORE_COMPLETION_WAIT=2m yore complete bash -- 'yore log ke' ke");
  expect(offers.split('\0')).toEqual(['kept\\ not', 'kept', '']);
});

test('there are no offers and no message outside a volume, or while the daemon does not answer', async () => {
  const ask = (path: string): unknown => attempt([...YORE, 'complete', 'zsh', '--', 'log', path], { env: sandbox.env });
  const silence = { code: 0, stdout: '', stderr: '' };
  expect(await ask(sandbox.path('o'))).toEqual(silence);
  process.kill(volume.pid!, 'SIGSTOP');
  try {
    expect(await ask(join(volume.dir, 'old dir/i'))).toEqual(silence);
  } finally {
    process.kill(volume.pid!, 'SIGCONT');
  }
});
