import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
// @ts-expect-error The benchmark is plain JavaScript.
import { readGitHistory } from '../../bench/history/git.js';
// @ts-expect-error The benchmark is plain JavaScript.
import { readXzHistory } from '../../bench/history/xz.js';

const REPOSITORY = `
  unset $(git rev-parse --local-env-vars)
  export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 GIT_COMMITTER_DATE='1700000000 +0000'
  commit() { git add -A; git commit -qm.; }
  git init -qb main; git config user.name test; git config user.email test@example.org
  echo one >'a b'; ln -s nowhere link; commit
  git checkout -qb side; echo draft >c; commit; printf 'x\\0y' >c; commit
  git checkout -q main; chmod +x 'a b'; commit
  git merge -q -m. side; rm 'a b'; commit`;

async function listed(records: AsyncIterable<{ time: number; path: string; bytes: Buffer | null }>) {
  const list = [];
  for await (const { time, path, bytes } of records) list.push([time, path, bytes?.toString()]);
  return list;
}

test('both history readers give the saves and deletions along first parents, oldest first', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'yore-history-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  execFileSync('sh', ['-ec', REPOSITORY], { cwd: folder });
  const expected = [
    [1700000000, 'a b', 'one\n'],
    [1700000000, 'c', 'x\0y'],
    [1700000000, 'a b', undefined],
  ];
  expect(await listed(readGitHistory(folder))).toEqual(expected);
  expect(await listed(readGitHistory(folder, ['c']))).toEqual([expected[1]]);

  const readRecords = (input: string) => {
    writeFileSync(join(folder, 'history.xz'), execFileSync('xz', { input }));
    return listed(readXzHistory(join(folder, 'history.xz')));
  };
  expect(await readRecords('1700000000 4 a b\none\n1700000000 3 c\nx\0y1700000000 -1 a b\n')).toEqual(expected);
  await expect(readRecords('1700000000 4 a\non')).rejects.toThrow('cut short');
});
