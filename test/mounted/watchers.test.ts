/** What programs that watch a mount hear of changes that do not come through it. */
import { expect, test } from 'vitest';
import { needsPrograms, needsRoot } from '../support/programs.js';
import { newSandbox } from '../support/sandbox.js';
import { LISTEN } from '../support/watchers.js';

/** Runs a script in a new mount, and returns the lines that it prints. The daemon must log nothing. */
async function inMount(script: string): Promise<string[]> {
  const output = await newSandbox().sh(`${LISTEN}
    until_true() { until "$@"; do sleep 0.02; done; }
    yore mount mnt --store store > /dev/null
    trap 'cd "$SANDBOX"; kill $(jobs -p) 2> /dev/null || true; wait; yore unmount mnt > /dev/null 2>&1 || true' EXIT
    cd mnt
    ${script}
    test ! -s "$SANDBOX/store/daemon.log"`);
  return output.split('\n');
}

test('a restore raises the events of the same edit made by hand, and the events change nothing', async (context) => {
  needsPrograms(context, 'inotifywait');
  const lines = await inMount(`
    mkdir -p kept lost-folder/in; ln -s a link; for f in changed lost mode kind; do echo one > $f; done
    touch -d @1000 mode kept; yore tag good > /dev/null
    echo two > changed; rm -r lost lost-folder kind; mkdir -p kind new/in; echo x > new/in/f; echo x > extra
    chmod 600 mode; chmod 700 kept; ln -sfn b link
    listen . kept new new/in changed extra
    yore restore . --at good > /dev/null
    heard
    echo $(ls) $(cat changed lost kind) $(readlink link) $(stat -c %Y mode kept) $(ls .versions/changed | wc -l)
    yore restore . --at good --dry-run --json | grep -c '"action"' || true`);
  expect(lines).toEqual([
    './ ATTRIB mode',
    './ ATTRIB,ISDIR kept',
    './ CLOSE_WRITE,CLOSE changed',
    './ CLOSE_WRITE,CLOSE kind',
    './ CLOSE_WRITE,CLOSE lost',
    './ CREATE kind',
    './ CREATE link',
    './ CREATE lost',
    './ CREATE,ISDIR lost-folder',
    './ DELETE extra',
    './ DELETE link',
    './ DELETE,ISDIR kind',
    './ DELETE,ISDIR new',
    './ MODIFY changed',
    './ MODIFY kind',
    './ MODIFY lost',
    'changed CLOSE_WRITE,CLOSE',
    'changed MODIFY',
    'extra ATTRIB',
    'extra DELETE_SELF',
    'kept/ ATTRIB,ISDIR',
    'new/ DELETE,ISDIR in',
    'new/ DELETE_SELF',
    'new/in/ DELETE f',
    'new/in/ DELETE_SELF',
    'changed kept kind link lost lost-folder mode one one one a 1000 1000 3',
    '0',
  ]);
});

test("Node's fs.watch hears of a pull, and a renamed folder stays usable for a program inside it", async (context) => {
  needsPrograms(context, 'inotifywait');
  const lines = await inMount(`
    export YORE_PASSPHRASE=secret
    mkdir old; echo one > old/f; echo one > changed; echo one > doomed
    yore remote add origin "$SANDBOX/remote" > /dev/null; yore push > /dev/null
    yore clone "$SANDBOX/remote" "$SANDBOX/other" > /dev/null
    (cd ../other; mv old new; echo two > changed; rm doomed; echo one > new/g; yore push > /dev/null)
    yore unmount ../other > /dev/null
    "\${YORE[0]}" -e 'fs.watch(".", (...event) => console.log(...event)); console.log("ready")' > ../node &
    until_true grep -q ready ../node
    listen old; cd old
    yore pull > /dev/null
    echo ok > h; cat f g h; rm h; cd ..
    until_true grep -q 'change changed' ../node; grep -E '^rename|changed' ../node | sort -u
    heard | grep 'CREATE g'`);
  expect(lines).toEqual([
    ...['one', 'one', 'ok'],
    ...['change changed', 'rename doomed', 'rename new', 'rename old'],
    'old/ CREATE g',
  ]);
});

test('a large restore reaches the watched folder, while a reader never misses a file that exists', async (context) => {
  needsPrograms(context, 'inotifywait', 'python3');
  const lines = await inMount(`
    mkdir watched unwatched; touch watched/{1..100} unwatched/{1..910}; yore tag good > /dev/null; rm */*
    python3 -c '
import os, sys, time
while not os.path.exists("watched/1"): time.sleep(0.01)
while not os.path.exists("../stop"):
    for name in os.listdir("watched"):
        if os.stat("watched/" + name).st_mode != 0o100644: sys.exit("saw a stand-in")' & reader=$!
    listen watched
    yore restore . --at good > /dev/null
    until_true grep -q 'CLOSE_WRITE,CLOSE 99$' ../heard
    touch ../stop; wait $reader
    heard | grep -c CREATE`);
  expect(lines).toEqual(['100']);
});

test('a watch hears of its deletion after the kernel has forgotten the folders above it', async (context) => {
  needsPrograms(context, 'inotifywait');
  needsRoot(context);
  const lines = await inMount(`
    yore tag empty > /dev/null; mkdir -p a/b; echo x > a/b/f
    listen a/b/f
    # A remount drops the unused names of this mount alone.
    mount -i -o remount "$SANDBOX/mnt"
    yore restore . --at empty > /dev/null
    heard; ls`);
  expect(lines).toEqual(['a/b/f ATTRIB', 'a/b/f DELETE_SELF']);
});
