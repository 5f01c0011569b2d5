/** The mount as an ordinary file system. */
import { describeScenarios } from '../support/scenarios.js';

describeScenarios({
  'folders count their links, and refuse what POSIX refuses': {
    act: 'mkdir -p top/{a,b,c}; rmdir top/c; touch top/a/file',
    see: {
      'stat -c %h top top/a': '4\n2',
      'error rmdir top': 'Directory not empty',
      'error mkdir top/a': 'File exists',
      'error mv -T top/b top/a': 'Directory not empty',
      'error mkdir top/a/file/below': 'Not a directory',
      'error mkdir $(printf %0256d 0)': 'File name too long',
    },
  },
  'a folder too large for one reply lists each name once': {
    act: 'seq -f "a-fairly-long-name-for-entry-%04g" 600 | xargs touch; rm ./*[05]',
    see: { 'ls | wc -l': '480', 'ls | sort -u | wc -l': '480' },
  },
  'symbolic links keep their targets to the letter': {
    act: 'mkdir dir; printf here > dir/file; ln -s ./dir//file near; ln -s /no/such/place far; mv near moved',
    see: { 'readlink moved far': './dir//file\n/no/such/place', 'cat moved': 'here', 'stat -c %s far': '14' },
  },
  'hard links share content, mode and inode number': {
    kernelOnly: true,
    act: 'printf a > one; ln one two; ln two three; chmod 600 three; printf b >> two; rm one',
    see: { "stat -c '%h %a %s' two three": '2 600 2\n2 600 2', 'stat -c %i two three | uniq | wc -l': '1' },
  },
  'a named pipe carries data, and a socket can be bound': {
    programs: ['python3'],
    act: `mkfifo pipe; printf through > pipe & cat pipe > seen; wait
          python3 -c 'import socket; socket.socket(socket.AF_UNIX).bind("socket")'`,
    see: { 'cat seen': 'through', 'stat -c %F pipe socket': 'fifo\nsocket' },
  },
  'device nodes keep their numbers': {
    root: true,
    act: 'mknod char c 1 3; mknod block b 240 300',
    see: { "stat -c '%F %t:%T' char block": 'character special file 1:3\nblock special file f0:12c' },
  },
  'a rename keeps the inode, and a reader of the replaced file keeps the old bytes': {
    act: `printf old > target; printf new > source; stat -c %i source > inode
          exec 3< target; mv source target; cat <&3 > seen`,
    see: { 'cat seen target': 'oldnew', 'stat -c %i target | cmp - inode && echo same': 'same' },
  },
  'a deleted file can be written and read while it is open': {
    act: 'exec 3> gone 4< gone; printf before >&3; rm gone; printf ,after >&3; cat <&4 > seen',
    see: { 'cat seen': 'before,after', 'error cat gone': 'No such file or directory' },
  },
  'what a truncation cut off does not come back': {
    act: 'printf abcdef > file; truncate -s 2 file; truncate -s 4 file; printf z >> file',
    see: { "tr '\\0' . < file": 'ab..z' },
  },
  'holes read as zeros and take no room': {
    act: 'printf head > sparse; printf tail | dd of=sparse bs=1 seek=10G conv=notrunc status=none',
    see: {
      'stat -c %s sparse': '10737418244',
      "head -c 6 sparse | tr '\\0' .; tail -c 6 sparse | tr '\\0' .": 'head....tail',
      'test $(du -sm "$SANDBOX/store" | cut -f1) -lt 200 && echo small': 'small',
    },
  },
  'a small edit of a large file leaves both versions right': {
    act: `head -c 6M /dev/urandom | tee "$SANDBOX/before" "$SANDBOX/after" > large
          for file in large "$SANDBOX/after"; do
            printf edited | dd of="$file" bs=6 seek=500000 conv=notrunc status=none
          done`,
    see: {
      'cmp large "$SANDBOX/after" && echo same': 'same',
      'cmp .versions/large/1 "$SANDBOX/before" && echo same': 'same',
    },
  },
  'modes follow the umask and chmod, and a program runs': {
    act: `(umask 027; touch file; mkdir folder); mkdir -m 1777 shared
          cp "$(type -P echo)" echo; chmod 500 echo`,
    see: { 'stat -c %a file folder shared echo | paste -sd,': '640,750,1777,500', './echo ran': 'ran' },
  },
  'owners can be changed, and a setgid folder hands down its group': {
    root: true,
    act: 'mkdir team; chown 70:80 team; chmod g+s team; mkdir team/sub; ln -s x link; chown -h 5:6 link',
    see: { "stat -c '%u:%g %a' team team/sub link": '70:80 2755\n0:80 2755\n5:6 777' },
  },
  'access and modification times are set apart from each other': {
    programs: ['python3'],
    act: `touch file; python3 -c 'import os; os.utime("file", (1111111111, 1222222222))'`,
    see: { "stat -c '%X %Y' file": '1111111111 1222222222' },
  },
  'times keep their nanoseconds, from before 1970 to after 2038': {
    kernelOnly: true,
    act: "touch -d '1955-11-05 06:00:00.000000001' early; touch -m -d '2100-01-01 00:00:00.999999999' late",
    see: { 'stat -c %y early late': '1955-11-05 06:00:00.000000001 +0000\n2100-01-01 00:00:00.999999999 +0000' },
  },
  'writing moves the time of the file, and adding a name that of the folder': {
    act: 'mkdir dir; touch file; touch -d 2000-01-01 dir file; printf x >> file; touch dir/new',
    see: { 'find dir file -maxdepth 0 -newermt 2001-01-01': 'dir\nfile' },
  },
  'extended attributes hold any bytes, on files and folders, and follow a rename': {
    programs: ['setfattr', 'getfattr'],
    act: `touch file; mkdir dir
          setfattr -n user.raw -v 0x00ff00 file; setfattr -n user.note -v first dir; setfattr -n user.note -v last dir
          mv file moved`,
    see: {
      'getfattr -d -e hex moved | grep =': 'user.raw=0x00ff00',
      'getfattr --only-values -n user.note dir': 'last',
      'error getfattr -n user.other dir': 'No such attribute',
    },
  },
  'statfs reports room, and the longest name': {
    act: ':',
    see: { 'stat -f -c %l .': '255', 'test $(stat -f -c %f .) -gt 0 && echo room': 'room' },
  },
  'a shared mapping and plain reads and writes agree': {
    programs: ['python3'],
    act: `head -c 9000 /dev/zero | tr '\\0' . > mapped
          python3 -c "if 1:
            import mmap, os
            fd = os.open('mapped', os.O_RDWR)
            with mmap.mmap(fd, 0) as view:
                view[4094:4098] = b'span'
                os.pwrite(fd, b'end', 8997)
                assert os.pread(fd, 4, 4094) == b'span' and view[8997:] == b'end'
                view.flush()"`,
    see: { 'tr -d . < mapped': 'spanend', 'tr -d . < .versions/mapped/latest': 'spanend' },
  },
  'fsync works on files and folders': {
    act: 'printf durable | dd of=file conv=fsync status=none; sync . file',
    see: { 'saves file': 'durable' },
  },
  'names are not normalised, folded or trimmed': {
    act: `n=0; for name in Case case 'case ' $'e\\xcc\\x81' $'\\xc3\\xa9' $'two\\nlines'; do printf $((++n)) > "$name"; done`,
    see: { 'cat ./*': '123465' },
  },
  'names are bytes, and need not be UTF-8': {
    kernelOnly: true,
    act: `mkdir $'\\xff'; printf a > $'\\xff/\\x80'; printf b > $'\\xff/\\x81'; ln -s $'\\xff/\\x81' link`,
    see: { 'ls -b */': '\\200\n\\201', 'cat link': 'b', "saves $'\\xff/\\x80'": 'a' },
  },
});
