/** `yore mount --debug` */
import { expect, test } from 'vitest';
import { needsPrograms } from '../support/programs.js';
import { newSandbox, YORE } from '../support/sandbox.js';
import { drivers, mountVolume, TestVolume } from '../support/test-volume.js';

const LINE = /[A-Z_\d]+ ino=\d+ .*-> (ok|no reply|E[A-Z]+) (\w+=\d+ )*\d+\.\d{3}ms$/;

const WORK = `echo $$; echo secret-content > a; mkdir d; mv a d/b; ln d/b c; ln -s b d/link; chmod 600 c; touch $'é\\n"\\e'
  setfattr -n user.key -v secret-value c; getfattr -d c > /dev/null; truncate -s 6 c; sync c; ls -l d > /dev/null
  cat d/.versions/b/latest > /dev/null; ! ls missing 2> /dev/null; ! rmdir d 2> /dev/null; rm c`;

const EXPECTED = {
  kernel: (pid: string) => [
    `CREATE ino=1 name="a" flags=0x[\\da-f]+ mode=0100644 pid=${pid} -> ok ino=\\d+ fh=\\d+ `,
    `WRITE ino=\\d+ fh=\\d+ offset=0 size=15 pid=${pid} -> ok bytes=15 `,
    'RENAME2? ino=1 name="a" newparent=\\d+ newname="b" .*-> ok ',
    'SETATTR ino=\\d+ mode=0100600 pid=\\d+ -> ok ',
    'SETXATTR ino=\\d+ name="user.key" size=12 ',
    'FSYNC ino=\\d+ fh=\\d+ pid=\\d+ -> ok ',
    'LOOKUP ino=1 name="missing" pid=\\d+ -> ENOENT ',
    'RMDIR ino=1 name="d" pid=\\d+ -> ENOTEMPTY ',
  ],
  'fuse-native': () => [
    'CREATE ino=\\d+ path="/a" mode=0100644 -> ok fh=\\d+ ',
    'WRITE ino=\\d+ path="/a" fh=\\d+ offset=0 size=15 -> ok bytes=15 ',
    'RENAME ino=\\d+ path="/a" newpath="/d/b" -> ok ',
    'SETXATTR ino=\\d+ path="/c" name="user.key" size=12 ',
    'FSYNC ino=\\d+ path="/c" fh=\\d+ -> ok ',
    'GETATTR ino=1 path="/missing" -> ENOENT ',
    'RMDIR ino=\\d+ path="/d" -> ENOTEMPTY ',
  ],
};

test.for(drivers())('the log has a line for each request, and no contents (%s)', async (driver, context) => {
  needsPrograms(context, 'setfattr');
  const volume = await mountVolume({ driver, flags: ['--debug'] });
  volume.allowInLog(LINE);
  const pid = await volume.sh(WORK);
  await volume.unmount();
  const trace = volume.logLines().join('\n');
  for (const line of EXPECTED[driver](pid)) expect(trace).toMatch(new RegExp(`^\\S+Z ${line}`, 'm'));
  expect(trace).toContain('é\\x0a\\x22\\x1b"');
  expect(trace).not.toContain('secret');
});

test('in the foreground the trace goes to stderr alone, and a slow reader loses none of it', async () => {
  const volume = new TestVolume(newSandbox());
  const running = volume.sandbox.start([...YORE, ...volume.mountArgs('--debug', '--foreground')]);
  await expect.poll(() => running.output.stdout).toContain('Mounted');
  running.child.stderr!.pause();
  setTimeout(() => running.child.stderr!.resume(), 2000);
  await volume.sh('for n in {1..3000}; do test ! -e missing$n; done');
  await volume.unmount();
  const lines = (await running.outcome).stderr.trimEnd().split('\n');
  expect(lines.filter((line) => !LINE.test(line))).toEqual([]);
  expect(lines.filter((line) => line.includes('name="missing'))).toHaveLength(3000);
});
