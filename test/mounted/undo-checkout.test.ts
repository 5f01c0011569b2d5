/** A script and a person change one git checkout at the same time, and then the script is undone. */
import { writeFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { newSandbox } from '../support/sandbox.js';

/** With these, the same commands make the same commits anywhere. */
const GIT = `export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_SYSTEM=/dev/null GIT_OPTIONAL_LOCKS=0
  for role in AUTHOR COMMITTER; do
    export GIT_\${role}_NAME=test GIT_\${role}_EMAIL=test@example.org GIT_\${role}_DATE=2020-01-01T00:00:00Z
  done`;

const CHECKOUT = `git init -q --template= --initial-branch=main
  mkdir -p src/util docs assets bin
  for file in src/{main,parse,print}.c src/util/{list,map}.c docs/{guide,faq}.md README.md Makefile bin/build; do
    seq -f "$file line %g" 40 > $file
  done
  head -c 3000 /dev/zero > assets/logo.png
  chmod +x bin/build; ln -s guide.md docs/index.md
  git add .; git commit -qm first
  echo 'not yet committed' > notes.txt; ln notes.txt notes-link.txt`;

/** The two take turns: the script's first, the person's first, the script's second, and so on. */
const TURNS = [
  {
    script: `sed -i 's/line 5$/changed by the script/' src/*.c src/util/*.c README.md`,
    person: `replace 'line 30' src/main.c; sed -i 's/line 20$/the person was here/' README.md; echo idea > ideas.txt`,
  },
  {
    script: `git mv src/parse.c src/parser.c; mv src/util lib; rm -r assets docs/{faq,index}.md notes-link.txt
      chmod -x bin/build; chmod +x Makefile`,
    person: `replace 'line 35' src/parse*.c; replace 'line 25' $(find . -name list.c); echo all: >> Makefile
      mv docs/guide.md docs/manual.md`,
  },
  {
    script: `mkdir -p out/deep; echo junk > out/deep/junk; ln -s ../README.md out/readme; echo oops >> notes.txt
      replace 'line 10' src/main.c; sed -i '12,14d' README.md; : > docs/manual.md; mv src/print.c bin/build
      git add -A; git commit -qm 'by the script'; git branch experiment`,
    person: `replace 'line 38' src/main.c; mkdir tests; echo check > tests/main.sh; chmod 600 ideas.txt`,
  },
];

/** Changes a line without replacing the file, which `sed -i` would. */
const REPLACE = `replace() { local text; text=$(sed "s/$1\\$/now $1, changed/" "$2"); echo "$text" > "$2"; }`;

/** One process for all of a writer's turns. It reads from a pipe when its turn has come, and writes to the other's. */
function scriptOf(writer: 'script' | 'person'): string {
  const [mine, theirs] = writer === 'script' ? [3, 4] : [4, 3];
  const turns = TURNS.map((turn) => `read -rt 120 -u ${mine}\n${turn[writer]}\necho >&${theirs}`);
  return ['set -e', REPLACE, ...turns].join('\n');
}

/** git's index is left out, since it holds the times and inodes of the files. */
const LISTING = `find . -mindepth 1 -printf '%p %y %m %l' \\( -type f -printf ' %n names' -o -true \\) -printf '\\n' | sort
  find . -type f ! -path ./.git/index -exec sha256sum {} + | sort -k 2`;

const GIT_VIEW = `git fsck --strict --unreachable 2>&1; git status --porcelain --branch; git ls-files --stage
  git log --all --format='%H %D %s'; git diff-files --patch`;

test('undo leaves a checkout as the other process alone would have made it, and can be undone', async (context) => {
  needsPrograms(context, 'git');
  const sandbox = newSandbox();
  const inFolder = (name: string, script: string) => sandbox.sh(`${GIT}\n${script}`, sandbox.path(name));
  await sandbox.yore('mount', 'volume');
  sandbox.defer(() => sandbox.yore('unmount', 'volume'));
  for (const writer of ['script', 'person'] as const) await writeFile(sandbox.path(`${writer}.sh`), scriptOf(writer));
  await sandbox.sh('mkdir plain; mkfifo for-script for-person');

  await inFolder('plain', `${CHECKOUT}\nbash ../person.sh 4< <(yes '') 3> /dev/null`);
  await inFolder(
    'volume',
    `${CHECKOUT}
    exec 3<> ../for-script 4<> ../for-person
    bash ../person.sh & echo >&3
    yore run --no-record -- bash ../script.sh; wait $!`,
  );
  const [together, alone] = [await inFolder('volume', LISTING), await inFolder('plain', LISTING)];
  expect(await inFolder('volume', 'git log -1 --format=%s')).toBe('by the script');

  await inFolder('volume', 'yore undo run-1 --dry-run');
  expect(await inFolder('volume', LISTING)).toBe(together);

  await inFolder('volume', 'yore undo run-1');
  expect(await inFolder('volume', LISTING)).toBe(alone);
  expect(await inFolder('volume', GIT_VIEW)).toBe(await inFolder('plain', GIT_VIEW));

  await inFolder('volume', 'yore undo');
  expect(await inFolder('volume', LISTING)).toBe(together);
  expect(await inFolder('volume', 'git fsck --strict 2>&1; git log -1 --format=%s')).toBe('by the script');
});
