import { afterAll, beforeAll, expect, test } from 'vitest';
import { refusal, Sandbox } from '../support/sandbox.js';

let sandbox: Sandbox;

beforeAll(async () => {
  sandbox = new Sandbox();
  await sandbox.yore('mount', 'notes');
  sandbox.defer(() => sandbox.yore('unmount', 'notes'));
  await sandbox.sh(String.raw`cd notes; printf 'heron\t\033[2J\xff\n' > $'a\xfe'; rm a*; seq 100000 > numbers`);
});
afterAll(() => sandbox.dispose());

test('names and lines are safe for a terminal, and exact in JSON', async () => {
  expect(await sandbox.yore('grep', 'heron', 'notes')).toBe('a\\xfe:1:heron\t\\x1b[2J\\xff\n');
  expect(await sandbox.json('grep', '-e', 'heron', 'notes')).toMatchObject({
    matches: [{ pathHex: '61fe', deleted: true, versions: [[1, 1]], lineHex: '6865726f6e091b5b324aff' }],
    unsearched: [],
  });
  expect(await sandbox.yore('find', '*', 'notes')).toBe('a\\xfe  (deleted)\nnumbers\n');
  expect(await sandbox.json('find', 'none', 'notes')).toEqual({ names: [], unsearched: [] });
});

test('grep exits with 1 for no match, 2 for a bad pattern, and 0 if its reader stops early', async () => {
  expect(await sandbox.attempt('grep', 'egret', 'notes')).toMatchObject({ code: 1, stdout: '', stderr: '' });
  expect(refusal(await sandbox.attempt('grep', '(', 'notes'), 2)).toContain('malformed');
  expect(await sandbox.sh('set -o pipefail; yore grep . notes/numbers | head -1')).toBe('numbers:1:1');
});

test('find suggests a glob on a terminal, if no name is exactly the word', async () => {
  expect(await sandbox.sh('script -qec "${YORE[*]} find numb notes" /dev/null')).toContain("yore find '*numb*'");
  expect(await sandbox.attempt('find', 'numb', 'notes')).toMatchObject({ stdout: '', stderr: '' });
});

test('in a subfolder, a path from the top is answered with the path that works', async () => {
  await sandbox.sh('cd notes; mkdir sub; echo 1 > sub/x; rm sub/x');
  const fromSub = (command: string) => sandbox.sh(`cd notes/sub; ! yore ${command} 2>&1`);
  expect(await fromSub('restore sub/x')).toMatch(/From here, write: x$/m);
  expect(await fromSub('log .versions/sub/x/1')).toMatch(/From here, write: \.\.\/\.versions\/sub\/x\/1$/m);
  expect(await fromSub('restore sub/y')).not.toContain('From here');
});
