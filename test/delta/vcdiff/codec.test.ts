import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applyControl, FIRST_SOURCE, HOLE, PATCH } from '../../../src/delta/control.js';
import { CODE_TABLE } from '../../../src/delta/vcdiff/code-table.js';
import { createVcdiff } from '../../../src/delta/vcdiff/create.js';
import { decodeVcdiff } from '../../../src/delta/vcdiff/decode.js';
import { encodeVcdiff, encodeWindows } from '../../../src/delta/vcdiff/encode.js';
import { controlOf, expectBadDelta, noise } from '../fixtures.js';
import { collect, controls, create, decode, MIB, SAMPLE, sourceOf } from './fixtures.js';

const EMPTY = Buffer.alloc(0);
const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');
const bare = (windows: string): Buffer => hex(`d6c3c400 00 ${windows}`);
const refused = (message: RegExp): object => ({ code: 'BAD_DELTA', message: expect.stringMatching(message) });

test('the code table has an entry for every byte', () => {
  expect(CODE_TABLE).toHaveLength(256);
});

test('any control survives a round trip, however the delta is cut into chunks', async () => {
  const patch = Buffer.from(noise(5000, 2)).fill(7, 1290, 1330);
  const property = fc.asyncProperty(
    controls,
    fc.boolean(),
    fc.integer({ min: 1, max: 300 }),
    async (control, checksums, size) => {
      const target = applyControl(control, patch, [SAMPLE]);
      const delta = await collect(encodeVcdiff({ control, readTarget: sourceOf(target).read, checksums }));
      const chunks = Array.from({ length: Math.ceil(delta.length / size) }, (_, i) =>
        delta.subarray(i * size, (i + 1) * size),
      );
      expect((await collect(decodeVcdiff({ delta: chunks, source: sourceOf(SAMPLE) }))).equals(target)).toBe(true);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('without checksums the encoder reads only the bytes that the delta carries', async () => {
  const reads: number[][] = [];
  const control = controlOf([FIRST_SOURCE, 9, 50], [PATCH, 777, 5], [HOLE, 0, 20], [PATCH, 0, 2]);
  await collect(
    encodeVcdiff({ control, readTarget: (offset, length) => (reads.push([offset, length]), noise(length)) }),
  );
  expect(reads).toEqual([
    [50, 5],
    [75, 2],
  ]);
});

test('short instructions share an opcode, and a repeated byte is a run', async () => {
  const control = controlOf([PATCH, 0, 2], [FIRST_SOURCE, 0, 5], [PATCH, 0, 100]);
  const window = await collect(encodeWindows({ control, readTarget: (_, length) => Buffer.alloc(length, 0x61) }));
  expect(window).toEqual(hex('01 05 00 0c 6b 00 03 03 01 616161 a7 00 64 00'));
});

test('copies reach the largest safe offset', async () => {
  const length = Number.MAX_SAFE_INTEGER;
  const read = (offset: number, count: number): Buffer =>
    Buffer.from(Array.from({ length: count }, (_, i) => (offset + i) % 251));
  const control = controlOf([FIRST_SOURCE, length - 9, 9], [FIRST_SOURCE, 3, 9]);
  const delta = encodeVcdiff({ control, readTarget: () => EMPTY, sourceLength: length });
  expect(await collect(decodeVcdiff({ delta, source: { length, read } }))).toEqual(
    Buffer.concat([read(length - 9, 9), read(3, 9)]),
  );
});

test('a control with a second source is refused', () => {
  expectBadDelta(() => [...encodeVcdiff({ control: controlOf([FIRST_SOURCE + 1, 0, 4]), readTarget: () => EMPTY })]);
});

test('a copy that overlaps its own output repeats it', async () => {
  expect(String(await decode(EMPTY, bare('00 0b 0d 00 03 02 01 616263 04 1a 00')))).toBe('abcabcabcabca');
});

test('a window copies from earlier output only where that can be read back', async () => {
  const delta = bare('00 0b 05 00 05 01 00 6162636465 06  02 04 01 07 04 00 00 01 01 14 00');
  let output = EMPTY;
  const readTarget = (offset: number, length: number): Buffer => output.subarray(offset, offset + length);
  for await (const window of decodeVcdiff({ delta: [delta], source: sourceOf(EMPTY), readTarget }))
    output = Buffer.concat([output, window]);
  expect(String(output)).toBe('abcdebcde');
  await expect(decode(EMPTY, delta)).rejects.toMatchObject(refused(/must be a file/));
});

test.for([true, false])('every truncation is refused, also between windows (length known: %s)', async (known) => {
  const target = Buffer.alloc(8 * MIB + 1);
  const delta = await collect(
    createVcdiff({ source: sourceOf(EMPTY), target: [target], targetLength: known ? target.length : undefined }),
  );
  expect((await decode(EMPTY, delta)).equals(target)).toBe(true);
  for (let length = 0; length < delta.length; length++) {
    await expect(decode(EMPTY, delta.subarray(0, length))).rejects.toMatchObject(refused(/truncated/));
  }
  await expect(decode(EMPTY, Buffer.concat([delta, hex('00 05 00 00 00 00 00')]))).rejects.toMatchObject(
    refused(/more follows/),
  );
});

test('a wrong source is refused by its length or by a checksum', async () => {
  const delta = await create(SAMPLE, SAMPLE.subarray(100));
  await expect(decode(noise(4999), delta)).rejects.toMatchObject(refused(/wrong source.*4999.*5000/));
  await expect(decode(noise(5000), delta)).rejects.toMatchObject(refused(/wrong source.*checksum/));
});

test.for<[string, Buffer, RegExp]>([
  ['another format', Buffer.from('hello'), /not in VCDIFF/],
  ['a custom code table', hex('d6c3c400 02 00'), /custom code table.*xdelta3/],
  ['an unknown compressor', hex('d6c3c400 01 09'), /secondary compression \(number 9\)/],
  ['a huge header', hex('d6c3c400 04 ffffffff7f'), /absurd size/],
  ['a huge window', bare('00 0a ffffffffff7f 00 00 00 00'), /absurd size/],
  ['a huge section', bare('00 7f 01 00 ffffff7f 00 00'), /absurd size/],
  ['an endless number', bare(`00 ${'ff'.repeat(30)}`), /absurd size/],
  ['a copy from the future', bare('00 07 04 00 00 01 01 14 00'), /do not exist yet/],
  ['a copy past the source', bare('01 04 00 07 04 00 00 01 01 14 00'), /wrong source/],
  ['a window left unfilled', bare('00 05 04 00 00 00 00'), /too few instructions/],
])('%s is refused', async ([, delta, message]) => {
  await expect(decode(EMPTY, delta)).rejects.toMatchObject(refused(message));
});

test('a target that changes size while it is read is refused', async () => {
  for (const targetLength of [4999, 5001]) {
    await expect(collect(createVcdiff({ source: sourceOf(EMPTY), target: [SAMPLE], targetLength }))).rejects.toThrow(
      /changed size/,
    );
  }
});

test('content is followed across a large source when it has moved and is edited throughout', async () => {
  const source = noise(48 * MIB);
  const target = Buffer.concat([40, 3, 29, 11, 45, 20].map((at) => source.subarray(at * MIB + at, (at + 2) * MIB)));
  for (let at = 0; at < target.length; at += 1000) target[at]! ^= 1;
  let longestRead = 0;
  const read = (offset: number, length: number): Buffer => {
    longestRead = Math.max(longestRead, length);
    return source.subarray(offset, offset + length);
  };
  const delta = await collect(createVcdiff({ source: { length: source.length, read }, target: [target] }));
  expect(delta.length).toBeLessThan(target.length / 100);
  expect(longestRead).toBeLessThanOrEqual(source.length / 2);
  expect((await decode(source, delta)).equals(target)).toBe(true);
});
