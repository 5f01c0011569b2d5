import { existsSync, readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { expect, test, type TestContext, vi } from 'vitest';
import { ReplayService } from '../../src/replay/service.js';
import { Volume } from '../../src/volume/volume.js';
import { needsPrograms, needsRoot } from '../support/programs.js';
import { recordingVolume } from '../support/recorded.js';
import { refusal, umount, YORE } from '../support/sandbox.js';
import { drivers, mountVolume, type VolumeOptions } from '../support/test-volume.js';
import { internalsOf } from '../support/internals.js';

/** Three versions of `f`, with copies in the sandbox. The first two have lost their bytes, and the program is gone. */
async function withDropped(context: TestContext, options?: VolumeOptions) {
  const volume = await recordingVolume(context, options);
  const stored = await volume.script(`
    for n in 1 2 3; do make-noise $n f; cp f $SANDBOX/$n; done
    yore compact > /dev/null; mv $SANDBOX/noise $SANDBOX/upgraded
    for n in 1 2 3; do storedBy f --version $n; done | xargs`);
  expect(stored).toBe('operation operation value');
  return volume;
}

const storedBytes = async ({ sandbox, dir }: Awaited<ReturnType<typeof withDropped>>) =>
  (await sandbox.json<{ storedBytes: number }>('status', dir)).storedBytes;

test.for(drivers())('old versions lose their bytes, and cat and cp still give them (%s)', async (driver, context) => {
  const volume = await withDropped(context, { driver });
  expect(await storedBytes(volume)).toBeLessThan(4_000_000);
  await volume.remount();
  const output = await volume.script(`
    cat .versions/f/1 | cmp - $SANDBOX/1
    cp .versions/f/2 g; cmp g $SANDBOX/2; yore compact > /dev/null; storedBy g; yore check`);
  expect(output).toMatch(/^value\n.*no damage/);
});

test('restore, export, diff, extract and push reach them, and what is restored is by value', async (context) => {
  const volume = await withDropped(context);
  await volume.unmount();
  await volume.sandbox.sh(`
    yore export . exported --at run-2 --store store; cmp exported/f 1
    yore export . exported --at run-3 --in-place --store store; cmp exported/f 2
    yore extract f 1 2 delta --store store; yore delta apply 1 delta made; cmp made 2
    yore diff f 1 2 --store store | grep -qi binary
    export YORE_PASSPHRASE=words; yore remote add . remote --store store; yore push --store store
    yore restore f --from remote --version 1 --to - | cmp - 1`);
  await volume.mount();
  expect(
    await volume.script(
      'yore restore f --version 1 > /dev/null; cmp f $SANDBOX/1; yore compact > /dev/null; storedBy f',
    ),
  ).toBe('value');
});

test('materialize turns them all back into bytes', async (context) => {
  const volume = await withDropped(context);
  expect(
    await volume.script('yore materialize; yore compact > /dev/null; storedBy f --version 1; yore config drop-bytes'),
  ).toMatch(/Turned 2 versions into bytes.*\nvalue\noff/);
  await volume.sh('for n in 1 2; do cmp .versions/f/$n $SANDBOX/$n; done');
});

test('nothing loses its bytes unless that is turned on, or while its program costs more than it saves', async (context) => {
  needsPrograms(context, 'python3');
  const volume = await recordingVolume(context);
  const stored = await volume.script(`
    yore config drop-bytes off > /dev/null; for n in 1 2; do make-noise $n f; done; yore compact > /dev/null; storedBy f --version 1
    yore config drop-bytes on &> /dev/null
    for n in 1 2; do yore run -- python3 -c "import random; open('small', 'wb').write(random.randbytes(90000))"; done
    yore compact > /dev/null; storedBy f --version 1; storedBy small --version 1`);
  expect(stored).toBe('value\noperation\nvalue');
});

test('other requests are answered during a replay, and a chain is cut to the materialization delay', async (context) => {
  const volume = await recordingVolume(context);
  const stored = await volume.script(`
    step() { yore run -- sh -c 'sleep 2; exec "$@"' sh $SANDBOX/noise "$@"; cp $2 $SANDBOX/$2; }
    step 1 a; step 2 b a; step 3 c b; rm a b c
    yore config materialization-delay 5.9s > /dev/null; yore compact > /dev/null
    for file in a b c; do storedBy $file; done | xargs`);
  // On a slow machine, b may be over the limit in place of c.
  expect(stored).toMatch(/^operation (operation value|value operation)$/);
  await volume.remount();
  const order = await volume.sh(`
    (cmp .versions/a/1 $SANDBOX/a; echo replayed) & until compgen -G "$SANDBOX/store/scratch/*" > /dev/null; do sleep 0.01; done
    echo answered > other; cat other; wait $!
    for file in b c; do cmp .versions/$file/1 $SANDBOX/$file; done`);
  expect(order).toBe('answered\nreplayed');
});

test('retention keeps what a replay needs, and a purge of that turns the rest into bytes', async (context) => {
  const volume = await recordingVolume(context);
  const secret = 'a secret that a command has read';
  const stored = await volume.script(`
    echo ${secret} > input; make-noise 1 f input; cp f $SANDBOX/1; echo later > input; echo later > f; yore compact > /dev/null
    yore tag --delete run-1 > /dev/null; yore config keep-last 2 &> /dev/null; echo last > input; yore prune > /dev/null
    ls .versions/input | wc -l; storedBy f --version 1`);
  expect(stored).toBe('2\noperation');
  await volume.remount();
  expect(
    await volume.script('cmp .versions/f/1 $SANDBOX/1; yore purge -y input > /dev/null; storedBy f --version 1'),
  ).toBe('value');
  await volume.remount();
  expect(await volume.sh('cmp .versions/f/1 $SANDBOX/1; yore purge -y f > /dev/null; yore check')).toMatch(/no damage/);
  expect(await storedBytes(volume)).toBeLessThan(200_000);
});

test('a replay that fails gives EIO and no wrong byte', async (context) => {
  const volume = await withDropped(context);
  await volume.unmount();
  await volume.sandbox.sh(`mkdir bin; printf '#!/bin/sh\\nexit 1\\n' > bin/bwrap; chmod +x bin/bwrap`);
  Object.assign(volume.sandbox.env, { PATH: `${volume.sandbox.path('bin')}:${process.env.PATH}` });
  volume.allowInLog(/Version \d of f could not be replayed/);
  await volume.mount();
  expect(await volume.sh('cat .versions/f/1 2>&1 || true')).toMatch(/Input\/output error/);
  expect(await volume.sandbox.attempt('materialize', volume.dir)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/could not be replayed/),
  });
});

test('run passes input, output and the exit code through, and its tag undoes it', async (context) => {
  const volume = await recordingVolume(context);
  const output = await volume.sh(`
    seq 3 > kept; echo old > sorted
    yore run -- sort -r < kept > sorted; cat sorted | xargs; yore replay sorted 2>&1 || true
    echo piped | yore run -- sh -c 'cat; rm kept; exit 7' || echo $?
    yore restore . --at run-1 > /dev/null; cat kept sorted | xargs`);
  expect(output).toMatch(/^3 2 1\n.*\npiped\n7\n1 2 3 old$/);
  expect(refusal(await volume.sandbox.attempt('run', '--', 'touch', 'outside'))).toMatch(/not in a yore folder/);
});

test('run passes on other descriptors, and bytes in the environment that are no text', async (context) => {
  const volume = await recordingVolume(context);
  const output = await volume.sh(`
    X=$'\\xe9' yore run -- sh -c 'echo three >&3; echo five >&5; printf %s "$X" | od -An -tx1; cat "$0"' <(echo substituted) 3> a 5> b 2> /dev/null
    cat a b`);
  expect(output).toBe(' e9\nsubstituted\nthree\nfive');
});

test('without a compiler, a command still runs', async () => {
  const volume = await mountVolume();
  const words = `env PATH=$SANDBOX/none CC= XDG_CACHE_HOME=$SANDBOX/cache ${YORE.join(' ')}`;
  expect(await volume.sh(`${words} run -- /bin/sh -c 'echo made > f' 2>&1; cat .versions/f/1`)).toMatch(
    /cannot be replayed.*\nmade$/,
  );
});

test.for([
  ['before it starts', 'fill', ':'],
  ['while it runs', ':', 'fill'],
])('a command runs once, and its versions stay by value, if the disk for its log fills %s', async (when, context) => {
  needsRoot(context);
  const [, before, during] = when;
  const volume = await recordingVolume(context);
  await volume.sandbox.sh('mkdir small; mount -t tmpfs -o size=1m tmpfs small');
  volume.sandbox.defer(() => umount(volume.sandbox.path('small')));
  const output = await volume.script(`
    fill() { cat /dev/zero > $SANDBOX/small/filler 2> /dev/null || true; }; export -f fill
    ${before}
    TMPDIR=$SANDBOX/small yore run -- bash -c '${during}; $0 1 f; echo ran; exit 7' $SANDBOX/noise 2>&1 || echo $?
    cp f $SANDBOX/1; echo later > f; yore compact > /dev/null
    cmp .versions/f/1 $SANDBOX/1; storedBy f --version 1; ls $SANDBOX/small`);
  expect(output).toMatch(/^ran\nyore: .*versions stay as bytes: its log could not be written.*\n7\nvalue\nfiller$/);
});

test('an output that is larger than a replay may write stays by value, and is not read through', async (context) => {
  const volume = await recordingVolume(context);
  const stored = await volume.script(`
    yore run -- sh -c '$0 1 f; truncate -s 1T huge' $SANDBOX/noise; rm f huge; yore compact > /dev/null
    storedBy f; storedBy huge; stat -c %s .versions/huge/1`);
  expect(stored).toBe(`operation\nvalue\n${2 ** 40}`);
});

test('replay does not pass an output that is too large for it as the same', async (context) => {
  const volume = await recordingVolume(context);
  const said = await volume.script(`
    yore run -- sh -c 'echo small > f; truncate -s 1T huge'; yore replay huge || echo $?; yore replay f`);
  expect(said).toBe('the same: f\ndiffers: huge\n1\nthe same: f');
});

test('a replay hands over all its outputs at once, so that none is evicted while the rest are hashed', async (context) => {
  const volume = await recordingVolume(context);
  const stored = await volume.script(`
    yore run -- sh -c '$0 1 a; $0 2 b' $SANDBOX/noise; cp a $SANDBOX; rm a b; yore compact > /dev/null; storedBy a`);
  expect(stored).toBe('operation');
  await volume.unmount();
  const store = await Volume.open(volume.store);
  const { contents } = internalsOf(store).archives;
  const evicting = setInterval(() => contents.replayed.close(), 1);
  try {
    const { content } = store.history.version('a', { version: 1 });
    await new ReplayService(store).replayer.load(content);
    expect(contents.bytes(content).equals(readFileSync(volume.sandbox.path('a')))).toBe(true);
  } finally {
    clearInterval(evicting);
    await store.close();
  }
});

test('two outputs with the same bytes leave no descriptor open after a replay', async (context) => {
  const volume = await recordingVolume(context);
  const stored = await volume.script(`
    yore run -- sh -c '$0 1 a; cat a > b' $SANDBOX/noise; rm a b; yore compact > /dev/null; storedBy a`);
  expect(stored).toBe('operation');
  await volume.unmount();
  const store = await Volume.open(volume.store);
  try {
    await new ReplayService(store).replayer.load(store.history.version('a', { version: 1 }).content);
  } finally {
    await store.close();
  }
  const open = readdirSync('/proc/self/fd')
    .map((fd) => `/proc/self/fd/${fd}`)
    .flatMap((fd) => (existsSync(fd) ? [readlinkSync(fd)] : []));
  expect(open.filter((path) => path.startsWith(volume.store))).toEqual([]);
});

test('stopping does not wait for a large output to be hashed', async (context) => {
  const volume = await recordingVolume(context);
  await volume.sh('yore run -- truncate -s 15G large');
  await volume.unmount();
  const store = await Volume.open(volume.store);
  try {
    const replayService = new ReplayService(store);
    const reading = vi.spyOn(store.contents, 'bytes');
    const placing = expect(replayService.placeVersions()).rejects.toMatchObject({ code: 'ECANCELED' });
    await vi.waitUntil(() => reading.mock.calls.length > 0, { timeout: 30_000, interval: 1 });
    reading.mockReturnValueOnce(Buffer.alloc(1)).mockImplementation(() => expect.unreachable('it read on'));
    await Promise.all([replayService.stop(), placing]);
  } finally {
    vi.restoreAllMocks();
    await store.close();
  }
});

test('why shows the commands and the input versions behind a version', async (context) => {
  const volume = await recordingVolume(context);
  const tree = await volume.sh(`
    echo b > words; echo a >> words; yore run -- sort -o sorted words; echo c >> words
    yore run -- tar cf all.tar sorted words; yore why all.tar`);
  expect(tree.replaceAll(/ +\(.*\)/g, '').split('\n')).toEqual([
    'all.tar, version 1',
    '  $ tar cf all.tar sorted words',
    '    sorted, version 1',
    '      $ sort -o sorted words',
    '        words, version 2',
    '    words, version 3',
  ]);
});

test('under the eidetic policy a replay stops at any call, with a mapped file as it was then', async (context) => {
  const volume = await recordingVolume(context, { flags: ['--policy', 'eidetic'] });
  const states = await volume.sh(`
    cc -static -include fcntl.h -include string.h -include sys/mman.h -include unistd.h -o $SANDBOX/mapper -x c - <<< '
      int main(void) {
        int fd = open("mapped", O_RDWR | O_CREAT, 0644);
        ftruncate(fd, 3);
        char *view = mmap(0, 3, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
        for (int i = 0; i < 9; i += 3) memcpy(view, "onetwoend" + i, 3), access("mark", F_OK);
      }'
    yore run -- $SANDBOX/mapper
    yore compact > /dev/null
    for call in $(yore replay mapped --calls | awk '/mark$/ {print $1}'); do
      yore replay mapped --stop-at $call --to $SANDBOX/$call > /dev/null; cat $SANDBOX/$call/mapped
    done`);
  expect(states).toBe('onetwoend');
});

test("runs that overlap and read each other's outputs make no cycle", async (context) => {
  const volume = await recordingVolume(context);
  await volume.script(`
    await() { until [ -e $SANDBOX/$1 ]; do sleep 0.05; done; }
    (await second; echo) | yore run -- sh -c '$0 1 x; touch $0-first; read go; $0 3 z y' $SANDBOX/noise &
    await noise-first; make-noise 2 y x; touch $SANDBOX/second; wait $!
    cp x y z $SANDBOX; rm x y z; yore compact`);
  await volume.remount();
  const stored = await volume.script(
    'for f in x y z; do cmp .versions/$f/1 $SANDBOX/$f; storedBy $f; done | xargs; yore check',
  );
  expect(stored).toMatch(/^value operation operation\n.*no damage/);
});

test('a replay needs no compiler, and is not put off by a PATH that leads into the mount', async (context) => {
  const volume = await withDropped(context);
  const { sandbox } = volume;
  await volume.unmount();
  await sandbox.sh(`mkdir bin; printf '#!/bin/sh\\nexit 1\\n' > bin/cc; chmod +x bin/cc`);
  Object.assign(sandbox.env, {
    XDG_CACHE_HOME: sandbox.path('cache'),
    PATH: `${volume.path('venv')}:${sandbox.path('bin')}:${process.env.PATH}`,
  });
  await volume.mount();
  expect(await volume.sh('cmp .versions/f/1 $SANDBOX/1; echo same')).toBe('same');
});

test('a repair stores a damaged program again, and puts no file on a replay', async (context) => {
  const volume = await withDropped(context);
  volume.allowInLog(/missing|checksum/);
  await volume.unmount();
  const store = await Volume.open(volume.store);
  const { archives, operations } = internalsOf(store);
  const [current, dropped] = [3, 1].map((version) => store.history.version('f', { version }).content) as [
    number,
    number,
  ];
  const { log, tracer } = operations.get(operations.makerOf(dropped)!)!;
  const program = operations.needs(dropped).find((content) => content !== log && content !== tracer)!;
  for (const content of [current, program])
    archives.contents.rewrite(content, { length: archives.contents.length(content), file: 999_999 });
  await store.close();
  await volume.sandbox.sh('mv upgraded noise; yore check --repair --store store');
  await volume.mount();
  expect(await volume.sh('cmp .versions/f/1 $SANDBOX/1; cmp .versions/f/2 $SANDBOX/2; ls f 2>&1 || true')).toMatch(
    /No such file/,
  );
});

test('a purge reaches an input that retention has dropped, under the name that it has now', async (context) => {
  const volume = await recordingVolume(context);
  const output = await volume.script(`
    mkdir old; echo secret > old/k; make-noise 1 out old/k; yore compact; yore tag --delete run-1
    mv old new; mv new/k new/j; echo other > new/j; yore config keep-last 1 2>&1; yore prune; rm new/j; yore purge -y new/j
    yore replay out 2>&1 || true`);
  expect(output).toMatch(/was not made by a command/);
});

test('programs are let go of when no version rests on them any more', async (context) => {
  const volume = await withDropped(context);
  await volume.sh('yore materialize; yore compact');
  // Parity adds a 32nd.
  expect(await storedBytes(volume)).toBeLessThan(9_000_000 * (1 + 1 / 32) + 150_000);
});
