/** What `.versions/` shows, and what it refuses. */
import { expect, test } from 'vitest';
import { describeScenarios } from '../support/scenarios.js';
import { drivers, mountVolume } from '../support/test-volume.js';

const READ_ONLY = 'Read-only file system';
const MISSING = 'No such file or directory';

describeScenarios({
  'every folder has one, and no listing shows it': {
    act: 'mkdir -p empty full; printf x > full/file',
    see: {
      'stat -c %F .versions empty/.versions | paste -sd,': 'directory,directory',
      'find . | sort | paste -sd,': '.,./empty,./full,./full/file',
      'names empty/.versions': '',
    },
  },
  'a version is named by its number, its time and the extension of the file': {
    act: 'printf x > photo.jpeg; printf x > Makefile; printf x > a.very-long-ending-that-is-no-extension',
    see: {
      "ls .versions/photo.jpeg | sed 's/[0-9]/0/7g'": '000001_0000-00-00T00-00-00Z.jpeg',
      "ls .versions/Makefile | sed 's/.*Z/Z/'": 'Z',
      "ls .versions/a.* | sed 's/.*Z/Z/'": 'Z',
    },
  },
  'numbers, latest and previous are shorter names that are not listed': {
    act: 'for text in a b c; do printf $text > file; done; printf only > single',
    see: {
      'cat .versions/file/{1,2,3,latest,previous}': 'abccb',
      'ls -A .versions/file | wc -l': '3',
      'error cat .versions/file/0': MISSING,
      'error cat .versions/file/4': MISSING,
      'error cat .versions/single/previous': MISSING,
      'error ls .versions/never': MISSING,
    },
  },
  'nothing about history is served from a stale cache': {
    act: `error ls .versions/file > seen
          for text in a bbb cc; do
            printf $text > file
            echo $(cat .versions/file/latest) $(stat -c %s .versions/file/latest) $(ls .versions/file | wc -l) >> seen
            error cat .versions/file/3 > /dev/null
          done
          cat .versions/file/3 >> seen`,
    see: { 'cat seen': `${MISSING}\na 1 1\nbbb 3 2\ncc 2 3\ncc` },
  },
  'an open latest keeps its content when a newer version comes': {
    act: 'printf before > file; exec 3< .versions/file/latest; printf afterwards > file; cat <&3 > seen',
    see: { 'cat seen': 'before' },
  },
  'a version has its own size, and the last mode it had while current': {
    act: 'printf 12345 > file; chmod 640 file; printf 12 > file; chmod 700 file',
    see: { "stat -c '%s %a' .versions/file/{1,2}": '5 640\n2 700' },
  },
  'a version has the last owner it had while current': {
    root: true,
    act: 'printf a > file; chown 12:34 file; printf b > file; chown 56:78 file',
    see: { 'stat -c %u:%g .versions/file/{1,2}': '12:34\n56:78' },
  },
  "a version's time is that of the save, whatever the file says": {
    act: 'printf x > "$SANDBOX/old"; touch -d 1999-01-01 "$SANDBOX/old"; cp -p "$SANDBOX/old" file',
    see: {
      'date -r file +%Y': '1999',
      'test "$(ls .versions/file)" = "$(date -r .versions/file/1 +000001_%FT%H-%M-%SZ)" && echo same': 'same',
      "find .versions/file/1 -newermt '1 hour ago'": '.versions/file/1',
    },
  },
  "a subfolder's entry is that folder's own history, also once it is deleted": {
    act: `mkdir -p kept lost/deep; printf k > kept/file
          printf 1 > lost/deep/file; printf 2 > lost/deep/file; rm -r lost`,
    see: {
      'names .versions': 'kept lost',
      'cat .versions/kept/file/1': 'k',
      'cat .versions/lost/deep/file/{1,latest}': '12',
    },
  },
  'restoring with cp is one more save, so it can be undone': {
    act: `printf good > file; printf bad > file
          cp .versions/file/previous file; cp .versions/file/previous undone`,
    see: { 'saves file': 'good|bad|good', 'cat undone': 'bad' },
  },
  'every kind of write fails with EROFS': {
    act: 'printf x > file; printf y > other',
    see: {
      'error tee -a .versions/file/1 < /dev/null': READ_ONLY,
      'error truncate -s 0 .versions/file/1': READ_ONLY,
      'error touch .versions/file/2': READ_ONLY,
      'error mkdir .versions/folder': READ_ONLY,
      'error ln -s file .versions/link': READ_ONLY,
      'error chmod 600 .versions/file/1': READ_ONLY,
      'error unlink .versions/file/latest': READ_ONLY,
      'error rmdir .versions/file': READ_ONLY,
      'error mv other .versions/other': READ_ONLY,
      'saves file': 'x',
    },
  },
});

test.each(drivers())('--show-versions lists the history folder (%s driver)', async (driver) => {
  const volume = await mountVolume({ driver, flags: ['--show-versions'] });
  expect(await volume.sh('mkdir sub; ls -A . sub')).toBe('.:\n.versions\nsub\n\nsub:\n.versions');
});

test.each(drivers())('--versions-name frees the name .versions for a real folder (%s driver)', async (driver) => {
  const volume = await mountVolume({ driver, flags: ['--versions-name', '.passé'] });
  await volume.sh('mkdir .versions; printf 1 > .versions/file; printf 2 > .versions/file');
  expect(await volume.sh('ls -A; cat .versions/.passé/file/*')).toBe('.versions\n12');
});
