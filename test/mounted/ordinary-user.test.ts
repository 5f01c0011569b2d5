/** Mounting without root, through fusermount3. */
import { realpathSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, test } from 'vitest';
import { bash, needsPrograms, needsRoot, run } from '../support/programs.js';
import { newSandbox, PROJECT, YORE } from '../support/sandbox.js';
import { drivers } from '../support/test-volume.js';
import { LISTEN } from '../support/watchers.js';

/**
 * In a mount namespace of its own, gives the user nobody a FUSE device that it may open, and a view of Node and the
 * project, which may lie in root's home. The device is on a tmpfs, since the temporary folder may be mounted nodev.
 */
const SETUP = `
node=$1 project=$2 modules=$3 main=$PWD/app/$4 home=$PWD/home
mkdir dev app app/dist app/node_modules; touch node; install -d -o 65534 -g 65534 home
mount -t tmpfs -o mode=755 tmpfs dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
mount --bind "$node" node; mount --bind "$project/dist" app/dist; mount --bind "$modules" app/node_modules
cp -r "$project"/{package.json,src} app
yore=("$PWD/node" "$main")
user() { setpriv --reuid 65534 --regid 65534 --clear-groups env HOME="$home" XDG_DATA_HOME= "$@"; }
cd home
trap 'user "\${yore[@]}" unmount mnt > /dev/null 2>&1 || true' EXIT
`;

function inNamespace(script: string): Promise<string> {
  const places = [process.execPath, PROJECT, realpathSync(join(PROJECT, 'node_modules')), relative(PROJECT, YORE[1]!)];
  return run(['unshare', '--mount', '--propagation', 'private', ...bash(SETUP + script, ...places)], {
    cwd: newSandbox().root,
  });
}

describe.each(drivers())('%s driver', (driver) => {
  test('an ordinary user mounts, saves, reads history and unmounts', async (context) => {
    needsRoot(context);
    needsPrograms(context, 'unshare', 'setpriv', 'fusermount3');
    const output = await inNamespace(`
      user "\${yore[@]}" mount mnt --store store --driver ${driver} > /dev/null
      user sh -ec 'echo one > mnt/a; echo two > mnt/a; cat mnt/.versions/a/*; stat -c %u mnt/a'
      user "\${yore[@]}" unmount mnt > /dev/null
      ls -A mnt; stat -c '%u %a' store; find store -name daemon.log -exec cat {} +`);
    expect(output).toBe('one\ntwo\n65534\n65534 700\n');
  });

  test('an ordinary user is told of an unreadable file, and has locked folders written back', async (context) => {
    needsRoot(context);
    needsPrograms(context, 'unshare', 'setpriv', 'fusermount3');
    const output = await inNamespace(`
      mount=("\${yore[@]}" mount mnt --store store --driver ${driver})
      user sh -ec 'mkdir -p mnt/ro; echo old > mnt/ro/a; chmod 555 mnt/ro; touch mnt/secret; chmod 0 mnt/secret'
      user "\${mount[@]}" 2> ../refusal || grep -o 'secret: permission denied' ../refusal; ls
      rm mnt/secret; user "\${mount[@]}" > /dev/null 2>&1
      user sh -ec 'echo new > mnt/ro/a; mkdir mnt/shut; echo in > mnt/shut/b; chmod 0 mnt/shut/b mnt/shut'
      user "\${yore[@]}" unmount mnt > /dev/null
      user "\${mount[@]}" > /dev/null 2>&1; user "\${yore[@]}" unmount mnt > /dev/null
      cat mnt/ro/a mnt/shut/b; stat -c %a mnt/ro mnt/shut`);
    expect(output).toBe('secret: permission denied\nmnt\nnew\nin\n555\n0\n');
  });
});

test("watchers hear of a restore in an ordinary user's read-only folder, which stays read-only", async (context) => {
  needsRoot(context);
  needsPrograms(context, 'unshare', 'setpriv', 'fusermount3', 'inotifywait');
  const output = await inNamespace(`
    user "\${yore[@]}" mount mnt --store store > /dev/null
    ${LISTEN}
    export -f listen heard
    user bash -ec 'cd mnt; mkdir ro; echo 1 > ro/a; echo 1 > ro/lost; chmod 444 ro/*; chmod 555 ro
      "$@" tag good > /dev/null
      chmod u+w ro ro/a; echo 2 > ro/a; rm -f ro/lost; echo 1 > ro/extra; chmod u-w ro ro/*
      listen ro; "$@" restore . --at good > /dev/null; heard
      stat -c %a ro; touch ro/new 2> /dev/null || echo refused' bash "\${yore[@]}"`);
  expect(output).toBe('ro/ CREATE lost\nro/ DELETE extra\nro/ MODIFY a\nro/ MODIFY lost\n555\nrefused\n');
});

test("root's commands on another user's unmounted store leave all of it to that user", async (context) => {
  needsRoot(context);
  needsPrograms(context, 'unshare', 'setpriv', 'fusermount3');
  const output = await inNamespace(`
    user "\${yore[@]}" mount mnt --store store > /dev/null
    user sh -ec 'seq 50000 > mnt/a; seq 50001 > mnt/a'
    user "\${yore[@]}" unmount mnt > /dev/null
    for command in 'log a' 'compact .'; do
      "\${yore[@]}" $command --store store > /dev/null
      find store ! -uid 65534 -o ! -gid 65534
    done
    user "\${yore[@]}" mount mnt --store store > /dev/null
    user tail -qn1 mnt/.versions/a/{1,2}`);
  expect(output).toBe('50000\n50001\n');
});

test("a folder that the user may not write is refused at once, and root does not remount a user's volume", async (context) => {
  needsRoot(context);
  needsPrograms(context, 'unshare', 'setpriv', 'fusermount3');
  const output = await inNamespace(`
    mkdir roots; echo 1 > roots/a
    user "\${yore[@]}" mount roots --store store 2> ../refusal || grep -o 'may not write' ../refusal; ls
    user "\${yore[@]}" mount mnt --store store > /dev/null
    user sh -ec 'head -c 1M /dev/urandom > mnt/a'
    user "\${yore[@]}" unmount mnt > /dev/null
    rm -rf store/parity store/files/*
    user "\${yore[@]}" mount mnt --store store > /dev/null 2>&1
    "\${yore[@]}" check --repair --store store 2> ../refusal || grep -o 'Repair it as that user' ../refusal
    user ls mnt`);
  expect(output).toBe('may not write\nroots\nRepair it as that user\na\n');
});
