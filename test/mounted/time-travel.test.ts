/** Whole folders as they were, and going back to them under running programs. */
import { describe, expect, test } from 'vitest';
import { needsRoot } from '../support/programs.js';
import { describeScenarios } from '../support/scenarios.js';
import { drivers, mountVolume } from '../support/test-volume.js';

describeScenarios({
  'a tag and a time show deleted and renamed files, empty folders, links and modes': {
    act: `mkdir empty sub; printf 1 > sub/gone; printf 2 > old; printf 3 > run; chmod 750 run; ln -s old link
      yore tag whole; date -u +%FT%T.%6NZ > "$SANDBOX/then"
      rm -r empty sub link; mv old new; chmod 755 run; printf 4 > run; printf 5 > later`,
    see: {
      'names .versions/@whole; names ".versions/@$(cat "$SANDBOX/then")"':
        'empty link old run sub\nempty link old run sub',
      'cd .versions/@whole; cat sub/gone old link run; echo; readlink link; stat -c %a run; names empty':
        '1223\nold\n750\n',
      'ls .versions | grep -x @whole': '@whole',
      'error touch .versions/@whole/run': 'Read-only file system',
      'error ls .versions/@never': 'No such file or directory',
    },
  },
  'a real name wins over a tag': {
    act: 'printf real > @clash; yore tag clash',
    see: { 'saves @clash; ls .versions | grep -cx @clash': 'real\n1' },
  },
  'a tag that is made, moved or removed shows at once': {
    act: `printf 1 > a; test ! -e .versions/@moving; yore tag moving; cat .versions/@moving/a > seen
      printf 2 > a; yore tag --force moving; cat .versions/@moving/a >> seen
      yore tag --delete moving; error cat .versions/@moving/a >> seen`,
    see: { 'cat seen': '12No such file or directory' },
  },
  'a link in a moment that moves shows its target of that moment': {
    act: `ln -s one link; readlink .versions/@now/link > seen; ln -sfn other link; readlink .versions/@now/link >> seen`,
    see: { 'cat seen': 'one\nother' },
  },
  'a program that holds a file open for appending goes on at the end of what a restore left': {
    act: `printf 0123456789 | tee longer > shorter; yore tag appending; printf 012 > longer; printf abcdef >> shorter
      exec 3>> longer 4>> shorter; yore restore . --at appending
      for text in A B; do printf $text >&3; printf $text >&4; done`,
    see: { 'cat -v longer shorter': '0123456789AB0123456789AB' },
  },
  'so does one that created the file': {
    act: `printf 0123456789 > log; yore tag creating; rm log
      exec 3>> log; printf x >&3; yore restore . --at creating; printf A >&3; cat log > seen; printf B >&3`,
    see: { 'cat -v seen log': '0123456789A0123456789AB' },
    kernelOnly: true,
  },
  'a restore is seen at once through an open file, cached content and a cached miss': {
    act: `printf 'the old' > held; printf back > missing; yore tag cached
      printf new > held; rm missing; printf x > extra
      exec 3< held; cat held extra; test ! -e missing; ls
      yore restore . --at cached
      seen="$(cat <&3),$(cat held),$(cat missing),$(error cat extra),$(names)"; echo "$seen" > seen`,
    see: { 'cat seen': 'the old,the old,back,No such file or directory,held missing' },
  },
  'a .yoreignore takes effect when saved, in its own folder and below': {
    act: `mkdir -p in/build; printf 1 > in/early.log; printf '*.log\\r\\n!keep.log\\r\\nbuild/\\r\\n' > in/.yoreignore
      for name in in/a.log in/keep.log in/build/out in/early.log out.log; do printf 2 > $name; done`,
    see: {
      'saves in/early.log; saves in/keep.log; saves out.log; cat in/a.log in/build/out': '1\n2\n2\n22',
      'error ls in/.versions/a.log; error ls in/build/.versions/out':
        'No such file or directory\nNo such file or directory',
    },
  },
});

describe.each(drivers())('%s driver', (driver) => {
  test('the policy write makes a version of each write call, and none makes no version', async () => {
    const volume = await mountVolume({ driver });
    const writes = `
      const fs = require('fs'), fd = fs.openSync('a', 'w');
      for (const [i, length] of [10, 5000, 9000, 100000].entries()) fs.writeSync(fd, Buffer.alloc(length, i + 1));
      fs.writeSync(fd, Buffer.alloc(20, 9), 0, 20, 4090);`;
    await volume.sh(`yore config policy write; "\${YORE[0]}" -e "${writes}"`);
    const sizes = (await volume.history('a')).map(({ length }) => length);
    const afterEachCall = [10, 5010, 14_010, 114_010, 114_010];
    // Through fuse-native, the kernel's page cache splits a call at a page boundary.
    expect(sizes).toEqual(driver === 'kernel' ? afterEachCall : expect.arrayContaining(afterEachCall));

    await volume.sh('yore config policy none; printf 1 > a; printf 2 > b');
    expect(await volume.sh('cat a b; ls .versions')).toBe('12a');
    expect(await volume.history('a')).toHaveLength(sizes.length);
  });
});

test('another user reads in a past folder only what they may read both then and now', async (context) => {
  needsRoot(context);
  const volume = await mountVolume({ flags: ['--allow-other'] });
  const seen = await volume.sh(`
    peek() { setpriv --reuid 1001 --regid 1001 --clear-groups cat ".versions/@then/$1" 2>&1 | sed 's/.*: //' || true; }
    mkdir d; for name in open closed opened moved d/inside; do echo old > $name; done; chmod 600 opened
    yore tag then > /dev/null; peek closed; peek d/inside
    chmod 600 closed; echo new > opened; chmod 644 opened; mv moved away; chmod 600 away; chmod 700 d
    for name in open closed opened moved d/inside; do peek $name; done`);
  expect(seen.split('\n')).toEqual(['old', 'old', 'old', ...Array(4).fill('Permission denied')]);
});
