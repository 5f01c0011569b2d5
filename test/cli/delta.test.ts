import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { noise } from '../delta/fixtures.js';
import { newSandbox, refusal, type Sandbox, YORE } from '../support/sandbox.js';

const OLD = noise(100_000);
const NEW = Buffer.concat([OLD.subarray(60_000), Buffer.from('inserted'), OLD.subarray(0, 50_000)]);

function withFiles(): Sandbox {
  const sandbox = newSandbox();
  writeFileSync(sandbox.path('old'), OLD);
  writeFileSync(sandbox.path('new'), NEW);
  return sandbox;
}

test('a delta is made and applied, and both report its sizes', async () => {
  const sandbox = withFiles();
  const made = await sandbox.json('delta', 'create', 'old', 'new', 'delta');
  const deltaBytes = statSync(sandbox.path('delta')).size;
  expect(made).toEqual({ sourceBytes: OLD.length, targetBytes: NEW.length, deltaBytes });
  expect(deltaBytes).toBeLessThan(100);
  expect(await sandbox.json('delta', 'apply', 'old', 'delta', 'out')).toEqual(made);
  await sandbox.sh('cmp new out');
});

test('streams work for all but the old file', async () => {
  const sandbox = withFiles();
  await sandbox.sh(`
    cat new | yore delta create old - - | yore delta apply old - - | cmp - new
    yore delta create /dev/null <(cat new) /dev/stdout | yore delta apply /dev/null - out; cmp out new
    mkfifo pipe; yore delta create old new pipe & yore delta apply old pipe out; wait $!; cmp out new`);
  expect(refusal(await sandbox.attempt('delta', 'create', '-', 'new', 'delta'), 2)).toContain('must be a file');
  expect(refusal(await sandbox.attempt('delta', 'create', 'old', 'new', '-', '--json'), 2)).toContain('--json');
});

test('the old file can be replaced, through a link, and keeps its mode', async () => {
  const script = `
    chmod 751 old; ln -s old link
    yore delta create old new delta >/dev/null; yore delta apply old delta link >/dev/null
    cmp old new; test -L link; stat -c %a old`;
  expect(await withFiles().sh(script)).toBe('751');
});

test('a delta is not written over a file that it describes', async () => {
  const sandbox = withFiles();
  await sandbox.sh('ln -s old link');
  for (const out of ['old', './new', 'link'])
    expect(refusal(await sandbox.attempt('delta', 'create', 'old', 'new', out), 2)).toContain('would replace');
  expect(refusal(await sandbox.attempt('extract', 'old', '1', '2', 'link'), 2)).toContain('would replace');
  expect([readFileSync(sandbox.path('old')).equals(OLD), readFileSync(sandbox.path('new')).equals(NEW)]).toEqual([
    true,
    true,
  ]);
});

test('a refusal leaves no output, and an existing file untouched', async () => {
  const sandbox = withFiles();
  writeFileSync(sandbox.path('wrong'), noise(OLD.length, 1));
  await sandbox.sh('yore delta create old new delta; head -c -1 delta > cut');
  const before = readdirSync(sandbox.root);
  for (const [message, ...args] of [
    ['wrong source', 'wrong', 'delta', 'out'],
    ['wrong source', 'wrong', 'delta', 'old'],
    ['truncated', 'old', 'cut', 'old'],
    ['cannot read missing: no such file', 'old', 'missing', 'out'],
    ['cannot read .: ', '.', 'delta', 'out'],
    ['cannot write missing/out: no such file', 'old', 'delta', 'missing/out'],
  ]) {
    expect(refusal(await sandbox.attempt('delta', 'apply', ...args))).toContain(message);
  }
  expect(readdirSync(sandbox.root)).toEqual(before);
  expect(readFileSync(sandbox.path('old')).equals(OLD)).toBe(true);
});

test('a delta whose output would dwarf the disk is refused before it is applied', async () => {
  const sandbox = withFiles();
  const runOf64MiB = Buffer.from('000ea0808000000105000000a0808000', 'hex');
  const windows = Buffer.alloc(runOf64MiB.length * 2 ** 19, runOf64MiB);
  writeFileSync(sandbox.path('delta'), Buffer.concat([Buffer.from('d6c3c40000', 'hex'), windows]));
  // The limit keeps a fault here from filling the disk.
  const outcome = await sandbox.start(['prlimit', '--fsize=1000000', ...YORE, 'delta', 'apply', 'old', 'delta', 'out'])
    .outcome;
  expect(refusal(outcome)).toContain('32.0 TiB');
});

test.for(['SIGINT', 'SIGTERM'] as const)('%s leaves no output, and an existing file untouched', async (signal) => {
  const sandbox = withFiles();
  await sandbox.sh('mkfifo pipe');
  const before = readdirSync(sandbox.root);
  // Holding the pipe open for writing too keeps it from ever ending.
  const { child, outcome } = sandbox.start([
    'bash',
    '-c',
    'exec "$@" <>pipe',
    'bash',
    ...YORE,
    'delta',
    'apply',
    'old',
    '-',
    'old',
  ]);
  await expect.poll(() => readdirSync(sandbox.root)).toHaveLength(before.length + 1);
  child.kill(signal);
  await outcome;
  expect(child.signalCode).toBe(signal);
  expect(readdirSync(sandbox.root)).toEqual(before);
  expect(readFileSync(sandbox.path('old')).equals(OLD)).toBe(true);
});
