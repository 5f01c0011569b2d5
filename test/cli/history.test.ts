/** `restore`, `diff`, `log`, `tag`, `du` and `purge`, each case in a folder of its own on one mount. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { refusal, Sandbox } from '../support/sandbox.js';
import { TestVolume } from '../support/test-volume.js';

const VERBS = `
on_terminal() { script -qec "\${YORE[*]} $*" /dev/null | tr -d '\\r'; }
undo() { eval "$(sed -n 's/^To undo[^:]*: //p' <<< "$1")" > /dev/null; }
now() { date -u +%FT%T.%6NZ; }
`;

let sandbox: Sandbox;
let volume: TestVolume;
const within = (folder: string, script: string) => volume.sh(`${VERBS} mkdir -p ${folder}; cd ${folder}\n${script}`);

beforeAll(async () => {
  sandbox = new Sandbox();
  volume = await new TestVolume(sandbox).mount();
});
afterAll(() => sandbox.dispose());

test('restore brings a tree back, after a dry run that changes nothing, and prints the command that undoes it', async () => {
  const output = await within(
    'tree',
    `mkdir d; echo 1 > d/a; echo 1 > b; then=$(now); rm -r d; echo 2 > b; echo 2 > c
    yore restore . --at $then --dry-run | tail -1; cat b
    said=$(yore restore . --at $then); head -5 <<< "$said"; cat d/a b; undo "$said"; cat *`,
  );
  expect(output.split('\n')).toEqual([
    'Would make 4 changes. Nothing was changed.',
    '2',
    'reverted      tree/b',
    'brought back  tree/d/',
    'brought back  tree/d/a',
    'deleted       tree/c',
    'Made 4 changes.',
    '1',
    '1',
    '2',
    '2',
  ]);
});

test('restore takes a version, and needs no flag for a deleted file alone', async () => {
  const output = await within(
    'file',
    `a=$'it\\'s \\xe9'; echo 1 > "$a"; echo 2 > "$a"
    said=$(yore restore "$a" --version previous); cat "$a"; undo "$said"; rm "$a"
    said=$(yore restore "$a"); cat "$a"; undo "$said"; ls; echo > b`,
  );
  expect(output).toBe('1\n2');
  expect(refusal(await sandbox.attempt('restore', 'mnt/file/b'), 2)).toContain('--version previous');
  expect(refusal(await sandbox.attempt('restore', 'mnt/file', '--at', '03/04/2026'), 2)).toContain('ambiguous');
});

test("restore takes a link itself, at a time in the caller's zone", async () => {
  const script = `echo 1 > a; ln -s a link; export TZ=EAST-9; then=$(date +%FT%T.%6N); echo 2 > a; ln -sfn b link
    yore restore link --at $then > /dev/null; cat link`;
  expect(await within('zone', script)).toBe('2');
});

test('diff shows the last change of a file, also one that is deleted', async () => {
  const output = await within(
    'last',
    'echo 1 > a; echo 2 > a; yore diff a; rm a; yore diff a | tail -1; yore diff a 2 1 | tail -1',
  );
  expect(output).toBe('diff --git a/last/a b/last/a\n--- a/last/a\n+++ b/last/a\n@@ -1,1 +1,1 @@\n-1\n+2\n-2\n+1');
  expect(refusal(await sandbox.attempt('diff', 'mnt/last'), 2)).toContain('a time or a tag');
});

test('the diff of a folder applies with patch, and leaves out what has no history', async (context) => {
  needsPrograms(context, 'patch');
  const script = `mkdir d; printf 'caf\\xe9\\r\\nend' > 'a b'; echo 1 > d/gone; echo 1 > run; : > void; ln -s run link; echo 1 > kind
    echo '*.o' > .yoreignore; cp -a . "$SANDBOX/copy"; then=$(now)
    printf 'th\\xe9\\r\\nend\\n' > 'a b'; rm -r d void; chmod 755 run; ln -sfn new link; ln -sf run kind; echo 2 > $'new\\t"'; : > empty; echo > x.o
    yore diff . $then | patch -s --binary -p2 -d "$SANDBOX/copy"
    diff -r --no-dereference . "$SANDBOX/copy" || stat -c %a "$SANDBOX/copy/run"`;
  expect(await within('patched', script)).toBe('Only in .: x.o\n755');
});

test('diff summarises binary and huge files, and misses nothing in a long answer', async () => {
  const script = `then=$(now); head -c 10 /dev/zero > bin; seq 1300000 > huge
    for name in p q r; do head -c 4300000 /dev/zero | tr '\\0' x > $name; done; yore diff . $then | grep -E '^(Bin|Lar|diff)'`;
  expect((await within('big', script)).split('\n')).toEqual([
    'Binary file big/bin added: 10 B',
    'Large file big/huge added: 8.9 MiB',
    ...['p', 'q', 'r'].map((name) => `diff --git a/big/${name} b/big/${name}`),
  ]);
});

test('on a terminal, diff is coloured unless NO_COLOR is set, and disarms control characters', async (context) => {
  needsPrograms(context, 'script');
  const script = `printf '\\e[2J\\tx\\n' > a; TERM=xterm NO_COLOR= on_terminal diff a | tail -1; NO_COLOR=1 on_terminal diff a | tail -1`;
  expect(await within('colour', script)).toBe('\x1b[32m+\\x1b[2J\tx\x1b[0m\n+\\x1b[2J\tx');
});

test("log lists a folder's changes with their programs, since a tag or up to a count", async () => {
  const script = 'echo 1 > a; yore tag start > /dev/null; echo 2 > a; mv a b; rm b; yore log --since start | cut -c22-';
  expect((await within('logged', script)).split('\n')).toEqual([
    'bash  saved    logged/a  (version 2, 2 B)',
    'mv    renamed  logged/a -> logged/b',
    'rm    deleted  logged/b',
  ]);
  expect(await sandbox.json('log', 'mnt/logged', '-n', '1')).toMatchObject({
    names: expect.arrayContaining([expect.objectContaining({ name: 'b', deleted: true })]),
    changes: [{ action: 'deleted', path: 'logged/b', program: 'rm' }],
  });
});

test('log folds only on a terminal, and log, diff and export take filters', async (context) => {
  needsPrograms(context, 'script');
  const output = await within(
    'filtered',
    `then=$(now); echo deps > .gitignore; echo 1 > a; sed -i s/1/2/ a; echo 3 > a; mkdir deps; touch deps/{x,y}
    on_terminal log -n 1 | grep -o '(several).*'; on_terminal log --unfold | grep -c deps/; yore log | grep -c deps/
    yore log a --program sed -n 1 | cut -c1; yore log --program sed -n 1 | cut -c22-
    yore diff . $then --exclude '/.*' --exclude deps/ | grep '^diff\\|deps'
    yore export . $SANDBOX/some --exclude /deps > /dev/null; ls $SANDBOX/some; touch $SANDBOX/some/{mine,extra}
    yore export . $SANDBOX/some --in-place --delete --exclude x --exclude mine > /dev/null
    cd $SANDBOX/some; echo * deps/*`,
  );
  expect(output.split('\n')).toEqual([
    '(several)  created  filtered/deps/  (3 changes, folded)',
    '3',
    '3',
    '2',
    'sed  saved  filtered/a  (version 2, 2 B)',
    'diff --git a/filtered/a b/filtered/a',
    'a',
    'a deps mine deps/y',
  ]);
});

test('tag lists its names, and moves one only with --force', async () => {
  await sandbox.yore('tag', 'v1', 'mnt');
  expect(refusal(await sandbox.attempt('tag', 'v1', 'mnt'))).toContain('--force');
  expect(await volume.sh('yore tag')).toMatch(/:\d\d {2}v1$/);
});

test('purge asks first, refuses where it cannot ask, and says what it keeps', async (context) => {
  needsPrograms(context, 'script');
  await within('secret', 'echo password > a; cp a twin; echo other > a');
  expect(refusal(await sandbox.attempt('purge', 'mnt/secret/a'), 2)).toMatch(/1 version of secret\/a[^]*--yes/);
  expect(await within('secret', 'echo n | on_terminal purge a || true')).toMatch(
    /Erase 1 version[^]*Nothing was erased/,
  );
  expect(await volume.history('secret/a')).toHaveLength(2);
  expect(await within('secret', 'echo y | on_terminal purge a')).toMatch(
    /Erased 1 version.*\n.*a: it still exists.*\n.*twin: it holds the same/,
  );
  expect(await volume.history('secret/a')).toEqual(['other\n']);
});
