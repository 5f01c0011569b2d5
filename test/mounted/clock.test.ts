/** Times as the commands print and take them, with daemons whose clocks are wrong. */
import { existsSync, readdirSync } from 'node:fs';
import { expect, test, type TestContext } from 'vitest';
import { needs } from '../support/programs.js';
import { newSandbox } from '../support/sandbox.js';

const FAKETIME = readdirSync('/usr/lib')
  .map((folder) => `/usr/lib/${folder}/faketime/libfaketimeMT.so.1`)
  .find((path) => existsSync(path));

/** Runs a script beside the folder `m`, which `up` mounts, with its daemon's clock shifted if it is given a shift. */
async function story(script: string, context?: TestContext): Promise<string[]> {
  if (context) needs(context, 'faketime', FAKETIME !== undefined);
  const verbs = `
    up() {
      if [ $# = 0 ]; then yore mount m --store s
      else LD_PRELOAD=${FAKETIME} FAKETIME_DONT_FAKE_MONOTONIC=1 FAKETIME=$1 yore mount m --store s; fi > /dev/null
    }
    down() { yore unmount m > /dev/null; }
    logged() { yore log m/f | sed -n $1p | sed -E 's/^ *[0-9]+ +//; s/  .*//'; }
    trap 'down || true' EXIT`;
  return (await newSandbox().sh(`${verbs}\n${script}`)).split('\n');
}

test('after a year ahead, times lead to their versions, here and on a remote, and retention waits', async (context) => {
  const lines = await story(
    `up; echo first > m/f; echo second > m/f; yore config m keep-within 30d > /dev/null 2>&1; down
    up +365d; echo ahead > m/f; yore prune m | cut -c1-48; yore status m | grep -c 'clock jumped'
    yore status m --json | grep -c '"clockJump": {'; down
    up; echo wanted > m/f; when=$(date +%FT%T.%NZ); echo spoiled > m/f; yore status m --json | grep clockJump
    echo secret > p; yore remote add m $SANDBOX/r --passphrase-file p > /dev/null; yore push m > /dev/null
    for at in "$when" "$(logged 3)"; do
      yore restore f --from $SANDBOX/r --passphrase-file p --at "$at" --to -
      yore restore m/f --at "$at" > /dev/null; cat m/f
    done`,
    context,
  );
  expect(lines).toEqual([
    'Nothing to drop.',
    'Retention by age waits: the clock jumped forward',
    'If the clock is wrong, correct it. If that time ',
    '1',
    '1',
    '  "clockJump": null,',
    ...['wanted', 'wanted', 'ahead', 'ahead'],
  ]);
});

test('log tells apart the two showings of the hour that comes twice', async (context) => {
  const lines = await story(
    `for save in 00:15/summer 01:15/winter; do up "@2025-10-26 \${save%/*}:00"; echo \${save#*/} > m/f; down; done
    export TZ=Europe/Berlin; up
    for n in 1 2; do logged $n; yore restore m/f --at "$(logged $n)" > /dev/null; cat m/f; done`,
    context,
  );
  expect(lines.join()).toMatch(/^2025-10-26 02:15:\d\d\+02:00,summer,2025-10-26 02:15:\d\d\+01:00,winter$/);
});

test('after an ordinary break, prune asks on a terminal and goes on in a script', async (context) => {
  const lines = await story(
    `up -40d; echo 1 > m/f; echo 2 > m/f; yore config m keep-within 30d > /dev/null 2>&1; down
    up; yore status m | grep -c 'clock jumped'
    echo n | script -qec "\${YORE[*]} prune m" /dev/null | grep -c 'Is the clock right'; ls m/.versions/f | wc -l
    yore prune m | grep -c 'counted as time that has passed'; cat m/.versions/f/*`,
    context,
  );
  expect(lines).toEqual(['1', '1', '2', '1', '2']);
});

test('a name that has been a file and a folder has both logs, and an undo admits a pruned version', async () => {
  const lines = await story(
    `up; cd m; echo 1 > z; rm z; mkdir z; echo 2 > z/inner; yore log z | grep -oE 'As a.*|000001|z/inner'
    rm -r z; echo 3 > z; yore log z | grep -oE 'As a.*|00000.|z/inner' | uniq
    echo 1 > a; yore tag t > /dev/null; echo 2 > a; yore config keep-last 1 > /dev/null 2>&1
    before=$(yore restore a --at t --json | grep '"before"' | cut -d'"' -f4); yore prune > /dev/null
    yore diff a $before; yore restore a --at $before || echo "exit $?"; cd ..`,
  );
  expect(lines).toEqual([
    ...['As a file:', '000001', 'As a folder:', 'z/inner'],
    ...['As a folder:', 'z/inner', 'As a file:', '000001', '000002'],
    'File a may have lost its version of that moment, so an earlier one stands in',
    expect.stringMatching(/^skipped +a .*dropped/),
    'Made 0 changes, with 1 skipped.',
    'exit 1',
  ]);
});
