import { createHash } from 'node:crypto';
import {
  constants,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { deserialize } from 'node:v8';
import { Level } from 'level';
import { describe, expect, test, vi, type TestContext } from 'vitest';
import { listCalls } from '../../src/replay/trace/calls.js';
import type { Recorded } from '../../src/replay/trace/record.js';
import type { RecordedFile, Recording } from '../../src/replay/trace/recording.js';
import { replay, type ReplayOptions } from '../../src/replay/trace/replay.js';
import { MAX_FILE_BYTES } from '../../src/replay/trace/sandbox.js';
import { whyNoReplay } from '../../src/replay/trace/tools.js';
import { LOOPBACK, PROGRAMS, RACING } from '../support/programs-to-record.js';
import { bash, isRunning, needsPrograms, needsRoot, run } from '../support/programs.js';
import { newSandbox, PROJECT } from '../support/sandbox.js';

const DRIVER = [process.execPath, join(PROJECT, 'test/support/record-command.js')];

const digest = (bytes: Buffer | undefined) => bytes && createHash('sha256').update(bytes).digest('hex');
const sh = (script: string) => ['bash', '-c', script];

/** A folder to run commands in. A copy of it from before the command stands in for a store. */
async function workplace(context: TestContext, prepare = '', ...needs: string[]) {
  needsPrograms(context, 'cc', 'bwrap', ...needs);
  const sandbox = newSandbox();
  const [work, before, scratch, result] = [
    sandbox.path('work'),
    sandbox.path('before'),
    sandbox.path('scratch'),
    sandbox.path('result'),
  ];
  for (const folder of [work, scratch]) mkdirSync(folder);
  await sandbox.sh(`${prepare}\ncp -a . ../before`, work);
  const driver = (command: string[], everyWrite = false) => [...DRIVER, result, String(everyWrite), ...command];
  const recorded = () => deserialize(readFileSync(result)) as Recorded;

  /** `around` is a script in which "$@" runs the command. */
  async function record(command: string[], { around = '"$@"', everyWrite = false } = {}) {
    const stdout = await run(bash(around, ...driver(command, everyWrite)), { cwd: work });
    return { ...recorded(), stdout };
  }

  async function recording(...args: Parameters<typeof record>) {
    const { trace, whyNot } = await record(...args);
    if (!trace) throw new Error(`Not recorded: ${whyNot}`);
    return trace.recording;
  }

  async function replayed(recording: Recording, names: string[], options: Partial<ReplayOptions> = {}) {
    const provide = ({ path }: RecordedFile, destination: Buffer) =>
      copyFile(Buffer.from(path.replace(work, before), 'latin1'), destination);
    const defaults = { scratch, provide, timeoutMs: 60_000, memoryBytes: 2 ** 31 };
    try {
      return await replay(recording, { ...defaults, ...options }, async ({ open }) => {
        const contents = [];
        for (const name of names) {
          const file = await open(`${work}/${name}`);
          contents.push(await file?.readFile());
          await file?.close();
        }
        return contents;
      });
    } finally {
      expect(readdirSync(scratch)).toEqual([]);
    }
  }

  const read = (name: string) => readFileSync(join(work, name));
  return {
    ...{ sandbox, work, driver, recorded, record, recording, replayed, read },
    async expectSame(recording: Recording, names: string[], options?: Partial<ReplayOptions>) {
      expect((await replayed(recording, names, options)).map(digest)).toEqual(names.map(read).map(digest));
    },
    /** Replays a script that was never recorded, in a root with bash and these programs. It writes to `out`. */
    async improvise(script: string, programs: string[], options?: Partial<ReplayOptions>) {
      const base = await recording(sh(`${programs.map((name) => `${name} --version;`).join('')} :`));
      return String((await replayed({ ...base, argv: sh(script), calls: Buffer.alloc(0) }, ['out'], options))[0]);
    },
  };
}

const compile = (source: string) => `cc -o program -x c - <<'END'\n${source}\nEND`;

describe('a replay gives the same bytes', () => {
  test.for(Object.entries(PROGRAMS))('for %s, after its inputs have changed', async ([, program], context) => {
    const place = await workplace(context, program.prepare, ...program.needs);
    const { trace, whyNot, code } = await place.record(program.command);
    expect({ whyNot, code }).toEqual({ code: 0 });
    await place.sandbox.sh(program.spoil, place.work);
    for (const name of program.outputs) {
      expect(trace!.written).toContain(join(place.work, name));
      expect(trace!.inputs.has(join(place.work, name))).toBe(false);
      expect(place.read(name).length).toBeGreaterThan(200_000);
    }
    await place.expectSame(trace!.recording, program.outputs);
    await place.expectSame(trace!.recording, program.outputs, { oneCore: true });
  });

  test.for([
    ['a pipe', 'head -c 200000 /dev/urandom | "$@" >out'],
    ['the middle of a file', '{ read -r _; "$@"; } <in >out'],
    ['a here-string', '"$@" <<<"$RANDOM" >out'],
  ])('from %s on standard input to a file on standard output', async ([, around], context) => {
    const place = await workplace(context, 'seq 5000 >in');
    const { trace } = await place.record(['sort', '-R'], { around });
    expect(trace!.written).toEqual([join(place.work, 'out')]);
    expect(place.read('out').length).toBeGreaterThan(0);
    await place.expectSame(trace!.recording, ['out']);
  });

  test('when both outputs go to one file', async (context) => {
    const place = await workplace(context);
    const recording = await place.recording(sh('echo $$; date +%N >&2; echo $RANDOM'), { around: '"$@" >out 2>&1' });
    await place.expectSame(recording, ['out']);
  });

  test('for what was read of /proc, /sys and devices', async (context) => {
    const place = await workplace(context);
    const script = `{ cat /proc/uptime /proc/self/stat /proc/$$/stat /sys/devices/system/cpu/online; ls /proc /sys/class
      head -c 9 /dev/random; uname -a; id; nproc; stat -f .; ls -li --full-time /etc/passwd; } >out`;
    await place.expectSame(await place.recording(sh(script)), ['out']);
  });

  test('for a script that signals itself and sleeps', async (context) => {
    const place = await workplace(context);
    const recording = await place.recording(sh('trap "echo caught >out" USR1; kill -USR1 $$; sleep 0.01; exit 3'));
    await place.expectSame(recording, ['out']);
  });

  test('for a wait until a time on a clock that has since been reset', async (context) => {
    const source = `#include <stdio.h>
      #include <time.h>
      int main(void) {
        struct timespec now;
        clock_gettime(CLOCK_MONOTONIC, &now);
        fwrite(&now, sizeof now, 1, fopen("out", "w"));
        return clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &now, NULL);
      }`;
    const place = await workplace(context, compile(source));
    const recording = await place.recording(['./program']);
    const at = recording.calls.indexOf(place.read('out'));
    recording.calls.writeBigInt64LE(10n ** 8n, at);
    const [out] = await place.replayed(recording, ['out'], { timeoutMs: 10_000 });
    expect(out?.readBigInt64LE()).toBe(10n ** 8n);
  });

  test('but not for threads that race', async (context) => {
    const place = await workplace(context, RACING.prepare, ...RACING.needs);
    const [raced] = await place.replayed(await place.recording(RACING.command), RACING.outputs);
    expect(raced?.length).toBe(300_000);
    expect(digest(raced)).not.toBe(digest(place.read('raced.bin')));
  });
});

describe('a recording', () => {
  test('has as inputs only the files whose old bytes mattered', async (context) => {
    const prepare = `mkdir real full; ln -s real link; touch full/kept; echo odd >$'\\xff'
      for name in real/read appended moved edited overwritten removed seen; do echo $name >$name; done`;
    const place = await workplace(context, prepare);
    const script = `cat link/../link/read $'\\xff' >>appended; mv moved there; (set -C; echo >moved)
      sed -i s/e/E/ edited; echo new >overwritten
      rm removed; rmdir full 2>&-; test -e seen; mkdir made; cat overwritten >made/inner; mv made done
      cat done/inner there >full/copy`;
    const { trace } = await place.record(sh(script));
    const local = (paths: Iterable<string>) =>
      [...paths].filter((path) => path.startsWith(place.work)).map((path) => path.slice(place.work.length + 1));
    expect(local(trace!.inputs.keys()).sort()).toEqual(['appended', 'edited', 'moved', 'real/read', '\xff']);
    const outputs = ['appended', 'moved', 'there', 'edited', 'overwritten', 'done/inner', 'full/copy'];
    expect(local(trace!.written)).toEqual(expect.arrayContaining(outputs));
    const { ino, mtimeNs, ctimeNs, dev } = statSync(join(place.work, 'real/read'), { bigint: true });
    expect(trace!.inputs.get(join(place.work, 'real/read'))).toEqual({
      ...{ device: String(dev), ino: String(ino), size: 10 },
      ...{ mtime: String(mtimeNs), ctime: String(ctimeNs) },
    });
    await place.expectSame(trace!.recording, outputs);
  });

  test('leaves out the passphrase, and leaves no temporary file', async (context) => {
    const place = await workplace(context, 'mkdir tmp');
    const around = 'TMPDIR=$PWD/tmp YORE_PASSPHRASE=hush "$@"';
    const { trace, stdout } = await place.record(sh('echo "${YORE_PASSPHRASE-none}"; stat -c %a tmp/* tmp/*/env'), {
      around,
    });
    expect(stdout).toBe('none\n700\n600\n');
    expect(trace!.recording.env.join()).not.toContain('hush');
    expect(readdirSync(join(place.work, 'tmp'))).toEqual([]);
  });

  test('can be stopped at any call, with mapped files as they were then', async (context) => {
    const source = `#include <fcntl.h>
      #include <sys/mman.h>
      #include <unistd.h>
      int main(void) {
        int fd = open("out", O_RDWR | O_CREAT, 0644);
        if (write(fd, "ab", 2) + write(fd, "cd", 2) != 4) return 1;
        char *page = mmap(0, 4, PROT_WRITE, MAP_SHARED, fd, 0);
        page[0] = 'X';
        getppid();
        page[1] = 'Y';
      }`;
    const place = await workplace(context, compile(source));
    const recording = await place.recording(['./program'], { everyWrite: true });
    const calls = [...listCalls(recording)];
    expect(calls[0]).toEqual({ number: 1, program: 'program', call: 'execve', subject: '' });
    const states = [];
    for (const { number, call } of calls.slice(-6)) {
      states.push([call, (await place.replayed(recording, ['out'], { stopAt: number }))[0]?.toString()]);
    }
    expect(states[0]?.[1]).toBeUndefined();
    expect(states.slice(1).map(String)).toEqual([
      'openat,',
      'write,ab',
      'write,abcd',
      'getppid,Xbcd',
      'exit_group,XYcd',
    ]);
    await expect(place.replayed(recording, [], { stopAt: calls.length + 1 })).rejects.toThrow(/never reached/);
  });
});

describe('a recorded command', () => {
  test('has its exit code or signal passed on', async (context) => {
    const place = await workplace(context, 'touch plain');
    expect(await place.record(sh('echo said; exit 7'))).toMatchObject({ code: 7, signal: null, stdout: 'said\n' });
    expect(await place.record(sh('kill -TERM $$'))).toMatchObject({ code: null, signal: 'SIGTERM' });
    const around = '"$@" 2>&1';
    expect(await place.record(['./absent'], { around })).toMatchObject({
      ...{ code: 127, whyNot: 'it could not be run' },
      stdout: 'yore: ./absent: command not found\n',
    });
    expect(await place.record(['./plain'], { around })).toMatchObject({ code: 126, whyNot: 'it could not be run' });
  });

  test.for(['SIGTERM', 'SIGINT'] as const)('can be stopped and continued, and gets %s', async (signal, context) => {
    const place = await workplace(context);
    const script = `trap 'exit 9' ${signal}; echo $$; kill -STOP $$; echo continued; while :; do sleep 0.02; done`;
    const running = place.sandbox.start(['setsid', ...place.driver(sh(script))], place.work);
    await expect.poll(() => running.output.stdout).toMatch(/^\d+\n$/);
    const pid = Number(running.output.stdout);
    await new Promise((resolve) => setTimeout(resolve, 300));
    expect(running.output.stdout).not.toContain('continued');
    await expect.poll(() => process.kill(pid, 'SIGCONT') && running.output.stdout).toContain('continued');
    running.child.kill(signal);
    await running.outcome;
    expect(place.recorded()).toEqual({ code: 9, signal: null, whyNot: 'it was interrupted' });
  });
});

describe('a command that cannot be recorded still runs, once', () => {
  test('and to its end, if it is under nohup and the terminal hangs up', async (context) => {
    const place = await workplace(context);
    const script = 'echo started; until test -e go; do sleep 0.02; done; echo ran >>out';
    const running = place.sandbox.start(['setsid', ...place.driver(['nohup', ...sh(script)])], place.work);
    await expect.poll(() => running.output.stdout).toBe('started\n');
    process.kill(-running.child.pid!, 'SIGHUP');
    writeFileSync(join(place.work, 'go'), '');
    await running.outcome;
    expect(place.recorded()).toEqual({ code: 0, signal: null, whyNot: 'it was interrupted' });
    expect(String(place.read('out'))).toBe('ran\n');
  });

  test('if it uses the network', async (context) => {
    const place = await workplace(context, LOOPBACK.prepare, ...LOOPBACK.needs);
    expect(await place.record(LOOPBACK.command)).toMatchObject({ code: 0, whyNot: 'it used the network' });
    expect(digest(place.read('echoed.txt'))).toBe(digest(place.read('words.txt')));
  });

  test.for([
    ['it used io_uring', compile('long syscall(long, ...); int main(void) { syscall(425, 0, 0); }'), './program'],
    ['its log would be over 64 MiB', '', 'head -c 70M /dev/urandom >/dev/null'],
    ['it moved a folder that it had not made', 'mkdir old', 'mv old new'],
    ['it used a named pipe or a device', 'mkfifo pipe', ': <>pipe'],
  ])('if %s', async ([whyNot, prepare, script], context) => {
    const place = await workplace(context, prepare);
    expect(await place.record(sh(`${script}; echo ran >>out`))).toMatchObject({ code: 0, whyNot });
    expect(String(place.read('out'))).toBe('ran\n');
  });

  test('if it is already being traced', async (context) => {
    const place = await workplace(context);
    await place.record([...DRIVER, 'inner', 'false', ...sh('echo ran >>out')]);
    expect(deserialize(place.read('inner'))).toMatchObject({ code: 0, whyNot: 'ptrace is not allowed here' });
    expect(String(place.read('out'))).toBe('ran\n');
  });

  test('if it is setuid', async (context) => {
    needsRoot(context);
    const place = await workplace(context, 'cp "$(type -P grep)" mine; chown 12345 mine; chmod u+s mine');
    expect(await place.record(['./mine', 'TracerPid', '/proc/self/status'])).toMatchObject({
      whyNot: 'it is a setuid program',
      stdout: 'TracerPid:\t0\n',
    });
  });

  test('if there is no compiler', async (context) => {
    const place = await workplace(context);
    const around = 'PATH=/nowhere XDG_CACHE_HOME=$PWD "$@" 2>&1';
    const whyNot = 'no C compiler (cc) is installed';
    expect(await place.record(['/bin/sh', '-c', 'echo ran; exit 4'], { around })).toEqual({
      ...{ code: 4, signal: null, whyNot, stdout: 'ran\n' },
    });
    expect(await place.record(['absent'], { around })).toMatchObject({ code: 127 });
  });

  test('and a child that outlives it goes on working', async (context) => {
    const place = await workplace(context);
    const child = 'for _ in {1..600}; do test -e go && break; sleep 0.05; done; cat go >out';
    const { whyNot, stdout } = await place.record(sh(`{ ${child}; } &>/dev/null & echo $!`));
    expect(whyNot).toBe('it left a process running');
    await place.sandbox.sh('echo late >ready; mv ready go', place.work);
    await expect.poll(() => isRunning(Number(stdout))).toBe(false);
    expect(String(place.read('out'))).toBe('late\n');
  });
});

describe('the sandbox', () => {
  test("has none of the user's files, processes or network, and changes nothing outside", async (context) => {
    const place = await workplace(context, 'echo secret >private');
    // Reads of /proc come from the log, so only its names tell of the sandbox itself.
    const script = `exec >out; test -e private && echo private; readlink /proc/self/ns/{net,pid}; echo changed >private`;
    const seen = await place.improvise(script, ['readlink']);
    expect(seen).toMatch(/^net:.*\npid:.*\n$/);
    for (const space of ['net', 'pid']) expect(seen).not.toContain(readlinkSync(`/proc/self/ns/${space}`));
    expect(String(place.read('private'))).toBe('secret\n');
    expect(existsSync(join(place.work, 'out'))).toBe(false);
  });

  test('has none of the files that its caller has open', async (context) => {
    const place = await workplace(context);
    const database = new Level(place.sandbox.path('database'));
    await database.open();
    place.sandbox.defer(() => database.close());
    const script = 'for fd in {3..200}; do test -e /proc/self/fd/$fd && open+=" $fd"; done; echo "open:$open" >out';
    expect(await place.improvise(script, [])).toBe('open:\n');
  });

  test('ends a replay that takes too long, or is called off', async (context) => {
    const place = await workplace(context);
    const spin = 'while :; do :; done';
    await expect(place.improvise(spin, [], { timeoutMs: 300 })).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    const endless = { ...(await place.recording(sh(':'))), argv: sh(spin) };
    for (let timeoutMs = 1; timeoutMs < 12; timeoutMs++) {
      await expect(place.replayed(endless, [], { timeoutMs })).rejects.toMatchObject({ code: 'ETIMEDOUT' });
    }
    await expect(place.improvise(spin, [], { signal: AbortSignal.timeout(1000) })).rejects.toThrow(/aborted/);
  });

  test('caps memory, file size and processes', async (context) => {
    const place = await workplace(context);
    const script = `dd if=/dev/zero of=/dev/null bs=200M count=1 || echo memory >>out
      truncate -s ${MAX_FILE_BYTES + 1} big || echo size >>out; echo >/dev/new || echo dev >>out`;
    expect(await place.improvise(script, ['dd', 'truncate'], { memoryBytes: 2 ** 26 })).toBe('memory\nsize\ndev\n');
    const crowd = await workplace(
      context,
      compile('#include <unistd.h>\nint main(int n) { while (n > 1 && n++ < 1100) if (!fork()) return sleep(20); }'),
    );
    const recording = await crowd.recording(['./program']);
    await expect(crowd.replayed({ ...recording, argv: ['./program', 'many'] }, [])).rejects.toThrow(/1024 processes/);
  });

  test('lets an output grow to the cap on its size, and no further', async (context) => {
    const place = await workplace(context);
    const script = `truncate -s ${MAX_FILE_BYTES - 1} big; trap '' XFSZ; ulimit -f unlimited || echo fixed >>out
      for byte in last beyond; do printf x >>big && echo $byte >>out; done; wc -c <big >>out`;
    expect(await place.improvise(script, ['truncate', 'wc'])).toBe(`fixed\nlast\n${MAX_FILE_BYTES}\n`);
  });

  test('gives out only regular files, and follows no link to one', async (context) => {
    const place = await workplace(context);
    const outside = place.sandbox.path('outside');
    writeFileSync(outside, 'secret');
    const script = `ln -s ${outside} link; ln -s ${place.sandbox.root} folder; mkfifo pipe
      mkdir shut; echo inner >shut/file; chmod 0 shut/file shut`;
    const recording = await place.recording(sh(script));
    await place.sandbox.sh('chmod 700 shut', place.work);
    const names = ['link', 'folder/outside', 'pipe', 'shut', `${'../'.repeat(20)}${outside}`, 'shut/file'];
    expect((await place.replayed(recording, names)).map((bytes) => bytes?.toString())).toEqual([
      ...Array<undefined>(5).fill(undefined),
      'inner\n',
    ]);
  });

  test('says what it lacks', async (context) => {
    const place = await workplace(context);
    const recording = await place.recording(['true']);
    expect(await whyNoReplay()).toBeUndefined();
    vi.stubEnv('PATH', '/nowhere');
    context.onTestFinished(() => void vi.unstubAllEnvs());
    expect(await whyNoReplay()).toMatch(/bubblewrap/);
    await expect(place.replayed(recording, [])).rejects.toThrow(/bubblewrap/);
    vi.stubEnv('XDG_CACHE_HOME', place.work);
    await expect(place.replayed(recording, [])).rejects.toThrow(/compiler/);
  });
});

describe('a bad recording', () => {
  test('is refused if its files could lead outside the root', async (context) => {
    const place = await workplace(context);
    const good = await place.recording(['true']);
    const file = (path: string): RecordedFile => ({ path, mode: constants.S_IFREG, target: '', isInput: false });
    const link = (path: string): RecordedFile => ({ ...file(path), mode: constants.S_IFLNK, target: place.work });
    for (const more of [
      [file('/../escaped')],
      [file('relative')],
      [file('/..\u012fescaped')],
      [link('/link'), file('/link/escaped')],
      [link('/twice'), file('/twice')],
      [link('/proc')],
      [link('/.yore')],
      [{ ...file('/device'), mode: constants.S_IFCHR }],
    ]) {
      const bad = { ...good, files: [...good.files, ...more] };
      await expect(place.replayed(bad, [])).rejects.toMatchObject({ code: 'DAMAGED' });
    }
    expect(readdirSync(place.work)).toEqual([]);
  });

  test('is refused if its log is malformed, and does no harm if it is merely wrong', async (context) => {
    const place = await workplace(context);
    const good = await place.recording(sh('ls /proc >out'));
    for (const calls of [good.calls.subarray(0, -1), Buffer.alloc(20, 0xff), Buffer.from([9, 1, 65, 0, 0, 0])]) {
      await expect(place.replayed({ ...good, calls }, [])).rejects.toMatchObject({ code: 'DAMAGED' });
      expect(() => [...listCalls({ ...good, calls })]).toThrow(/malformed/);
    }
    await expect(place.replayed({ ...good, setup: Buffer.from('9') }, [])).rejects.toMatchObject({ code: 'DAMAGED' });
    for (let round = 1; round <= 20; round++) {
      const calls = Buffer.from(good.calls);
      calls[(round * 7919) % calls.length]! ^= round * 11;
      await place.replayed({ ...good, calls }, [], { timeoutMs: 2000 }).catch((error: { code: string }) => {
        expect(['DAMAGED', 'ETIMEDOUT']).toContain(error.code);
      });
    }
  });
});
