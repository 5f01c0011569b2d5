import { closeSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import fc from 'fast-check';
import { beforeEach, expect, test } from 'vitest';
import { applyControl, type Control, FIRST_SOURCE, HOLE, PATCH } from '../../../src/delta/control.js';
import { createVcdiff } from '../../../src/delta/vcdiff/create.js';
import { encodeVcdiff } from '../../../src/delta/vcdiff/encode.js';
import { attempt, needsPrograms } from '../../support/programs.js';
import { newSandbox, type Sandbox } from '../../support/sandbox.js';
import { controlOf, noise } from '../fixtures.js';
import { collect, controls, decode, MIB, prose, SAMPLE, sourceOf } from './fixtures.js';

const OLD = prose(30_000, 1);
const NEW = Buffer.concat([
  OLD.subarray(70_000),
  prose(20_000, 2),
  Buffer.alloc(999, 1),
  Buffer.alloc(999, 'abc'),
  OLD.subarray(0, 50_000),
]);

let sandbox: Sandbox;
beforeEach((context) => {
  needsPrograms(context, 'xdelta3');
  sandbox = newSandbox();
});

/** Applies a delta to the sandbox's `old`. xdelta3 must have nothing to say about it. */
async function expectApplied(delta: Buffer, target: Buffer): Promise<void> {
  writeFileSync(sandbox.path('delta'), delta);
  const outcome = await attempt(['xdelta3', '-df', '-s', 'old', 'delta', 'out'], { cwd: sandbox.root });
  expect(outcome).toEqual({ code: 0, stdout: '', stderr: '' });
  expect(readFileSync(sandbox.path('out')).equals(target)).toBe(true);
}

function encode(control: Control, target: Buffer): Promise<Buffer> {
  return collect(encodeVcdiff({ control, readTarget: sourceOf(target).read, checksums: true }));
}

async function made(script: string, target = NEW): Promise<Buffer> {
  writeFileSync(sandbox.path('old'), OLD);
  writeFileSync(sandbox.path('new'), target);
  await sandbox.sh(script);
  return readFileSync(sandbox.path('delta'));
}

test('xdelta3 applies any control', async () => {
  writeFileSync(sandbox.path('old'), SAMPLE);
  for (const control of [controlOf(), ...fc.sample(controls, { seed: 2, numRuns: 40 })]) {
    const target = applyControl(control, noise(5000, 2), [SAMPLE]);
    await expectApplied(await encode(control, target), target);
  }
});

test('xdelta3 applies copies larger than its windows, and further apart than its addresses reach', async () => {
  const places = [5 * 2 ** 30, 0, 2 ** 31 - 9 * MIB, 2 ** 32 - 100];
  const fd = openSync(sandbox.path('old'), 'w');
  for (const place of places) writeSync(fd, SAMPLE, 0, SAMPLE.length, place);
  closeSync(fd);
  const long = 17 * MIB;
  const control = controlOf(
    ...places.map((place) => [FIRST_SOURCE, place, SAMPLE.length] as const),
    [FIRST_SOURCE, MIB, long],
    [HOLE, 0, long],
    [PATCH, 0, long],
  );
  const target = Buffer.concat([...places.map(() => SAMPLE), Buffer.alloc(2 * long), noise(long)]);
  await expectApplied(await encode(control, target), target);
});

test('xdelta3 applies the delta of a stream', async () => {
  writeFileSync(sandbox.path('old'), OLD);
  await expectApplied(await collect(createVcdiff({ source: sourceOf(OLD), target: [NEW] })), NEW);
});

test.for(['-0', '-1', '-2', '-3', '-4', '-5', '-6', '-7', '-8', '-9', '-n', '-A=', '-N', '-W 16384'])(
  'a delta from xdelta3 %s is applied',
  async (flags) => {
    const delta = await made(`xdelta3 -S none ${flags} -s old new delta`);
    expect((await decode(OLD, delta)).equals(NEW)).toBe(true);
  },
);

test.for(['', '-s <(cat old)'])('a delta from xdelta3 with no seekable source is applied: %j', async (flags) => {
  const delta = await made(`xdelta3 -S none ${flags} new delta`);
  expect((await decode(OLD, delta)).equals(NEW)).toBe(true);
});

test("xdelta3's delta of an empty file is applied", async () => {
  expect(await decode(OLD, await made('xdelta3 -S none -s old new delta', Buffer.alloc(0)))).toHaveLength(0);
});

test.for(['djw', 'fgk', 'lzma'])('secondary compression with %s is refused by name', async (name) => {
  const delta = await made(`xdelta3 -S ${name} -s old new delta`);
  await expect(decode(OLD, delta)).rejects.toThrow(new RegExp(`\\(${name}\\).*xdelta3 -S none`));
});

test('a delta between files that xdelta3 unpacked is refused', async () => {
  const delta = await made('gzip new; xdelta3 -S none -s old new.gz delta');
  await expect(decode(OLD, delta)).rejects.toThrow(/\(gzip\).*xdelta3 -D/);
});

test.for(['new.gz/G9/old/', 'new//old.gz/G1'])('so is one whose header gives the level too, as %s', async (header) => {
  const delta = await made(`xdelta3 -S none -A=${header} -s old new delta`);
  await expect(decode(OLD, delta)).rejects.toThrow(/\(gzip\).*xdelta3 -D/);
});
