/** Who may read a file's past, asked as other users. */
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { needsRoot } from '../support/programs.js';
import { Sandbox } from '../support/sandbox.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';

const VERBS = `
# as UID GROUPS COMMAND...
as() { setpriv --reuid "$1" --regid "$1" --groups "$2" "\${@:3}"; }
# What user 1001, who is in group 2001, gets from a file: its text or the error.
peek() { as 1001 2001 cat "$1" 2>&1 | sed 's/.*: //' || true; }
# A save in the manner of vim.
edit() { mv "$1" "$1~"; printf edited > "$1"; rm "$1~"; }
`;
const DENIED = 'Permission denied';

/** Each script starts with a `d/a` that all may read, whose first version is "old". */
const CLOSING: Record<string, string> = {
  'the file is made private': 'chmod 600 d/a',
  'the file is made private while it is being written': 'exec 3>> d/a; printf more >&3; chmod 600 d/a',
  'the file is given to another owner and group': 'chown 1001 d/a; chmod 640 d/a; chown 1002:2002 d/a',
  'the file shuts out a supplementary group': 'chgrp 2001 d/a; chmod 604 d/a',
  'the file is renamed and made private': 'mv d/a b; chmod 600 b',
  'the file is renamed to a scratch name and made private': 'mv d/a d/a~; chmod 600 d/a~',
  'the file is renamed by way of a scratch name and made private': 'mv d/a d/a~; mv d/a~ b; chmod 600 b',
  'the file is edited, renamed and made private': 'edit d/a; mv d/a b; chmod 600 b',
  'the file is edited, made private and deleted': 'edit d/a; chmod 600 d/a; rm d/a',
  'the file is linked, replaced, and made private under its other name':
    'ln d/a b; printf other > c; mv c d/a; chmod 600 b',
  'the file is replaced by a private one': 'printf other > c; chmod 600 c; mv c d/a',
  'the file is made private and deleted': 'chmod 600 d/a; rm d/a',
  'the file is made private, deleted and created again': 'chmod 600 d/a; rm d/a; printf again > d/a',
  'the file is moved into a private folder': 'mkdir -m 700 p; mv d/a p',
  'the file is moved into a folder that is then made private': 'mkdir -p p/q; mv d/a p/q; chmod 700 p',
  'the folder is made private': 'chmod 700 d',
  'the folder is made private and deleted': 'chmod 700 d; rm -r d',
  'the folder is made private, deleted and created again': 'chmod 700 d; rm -r d; mkdir d; printf again > d/a',
  'a private folder is deleted and a public one takes its name': 'chmod 700 d; rm -r d; mkdir e; mv e d',
  'the folder is renamed and made private': 'mv d e; chmod 700 e',
  'the folder is renamed and the file made private': 'mv d e; mkdir d; chmod 600 e/a',
  'the folder is moved into a private one': 'mkdir -m 700 p; mv d p',
};

const HARMLESS: Record<string, string> = {
  'the file is made private and public again': 'chmod 600 d/a; chmod 644 d/a',
  'the file is kept for a supplementary group': 'chgrp 2001 d/a d; chmod 640 d/a; chmod 750 d',
  'the file is edited and renamed': 'edit d/a; edit d/a; mv d/a b',
  'the file is renamed back and forth': 'mv d/a b; mv b d/a; mv d/a b',
  'the folder is deleted': 'rm -r d',
  'the folder is renamed': 'mv d e',
};

describe('with the kernel driver and --allow-other', () => {
  let volume: TestVolume;
  let folders = 0;
  const play = (script: string): Promise<string> =>
    volume.sh(`${VERBS} mkdir -p ${++folders}/d; cd ${folders}; printf old > d/a; printf new > d/a\n${script}`);
  /** The first look also fills the kernel's caches, which must not outlast the permission. */
  const lookAround = async (change: string): Promise<string[]> =>
    (await play(`peek .versions/d/a/1; echo\n${change}\npeek .versions/d/a/1`)).split('\n');

  beforeAll(async () => {
    volume = new TestVolume(new Sandbox(), { flags: ['--allow-other'] });
    if (process.getuid?.() === 0) await volume.mount();
  });
  beforeEach(needsRoot);
  afterAll(() => volume.sandbox.dispose());

  test.for(Object.entries(CLOSING))('a public version closes when %s', async ([, change]) => {
    expect(await lookAround(change)).toEqual(['old', DENIED]);
  });

  test.for(Object.entries(HARMLESS))('a public version stays open when %s', async ([, change]) => {
    expect(await lookAround(change)).toEqual(['old', 'old']);
  });

  test('a private version stays private when the file becomes public', async () => {
    const script = 'chmod 600 d/a; printf public > d/a; chmod 644 d/a; peek d/.versions/a/2; peek d/.versions/a/3';
    expect(await play(script)).toBe(`${DENIED}\npublic`);
  });

  test('an old version is never setuid or setgid', async () => {
    expect(await play('chmod 6755 d/a; stat -c %a d/a d/.versions/a/latest')).toBe('6755\n755');
  });

  test('other users can reach neither the store nor its socket', async () => {
    const script = `as 1001 2001 stat '${volume.store}/control.sock' 2>&1 | sed 's/.*: //' || true`;
    expect(await play(script)).toBe(DENIED);
  });
});

test.runIf(drivers().includes('fuse-native'))(
  'fuse-native with --allow-other shows history to nobody but the user who mounted',
  async (context) => {
    needsRoot(context);
    const volume = await mountVolume({ driver: 'fuse-native', flags: ['--allow-other'] });
    await volume.sh('printf old > a; printf new > a; chmod 600 a; printf public > b');
    expect(await volume.history('a')).toEqual(['old', 'new']);
    expect(await volume.sh(`${VERBS} peek .versions/a/1; peek b`)).toBe(`${DENIED}\npublic`);
  },
);
