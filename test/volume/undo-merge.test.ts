import fc from 'fast-check';
import { expect, it } from 'vitest';
import { mergeText } from '../../src/volume/edit/undo/merge.js';

const merge = (base: Buffer, ours: Buffer, theirs: Buffer) =>
  mergeText(base, [ours, theirs], { pause: () => undefined });
const latin1 = (text: string) => Buffer.from(text, 'latin1');

it.each([
  ['neighbouring lines', 'a\nb\n', 'A\nb\n', 'a\nB\n', 'A\nB\n'],
  ['CRLF, and no final newline', 'a\r\nb\r\nc', 'A\r\nb\r\nc', 'a\r\nb\r\nC', 'A\r\nb\r\nC'],
  ['bytes that are not UTF-8', '\xe9\nb\n\xff\n', '\xe8\nb\n\xff\n', '\xe9\nb\n', '\xe8\nb\n'],
  ['a line after one that goes', 'a\nb\n', 'a\nb\nc\n', 'a\n', 'a\nc\n'],
  ['the same change on both sides', 'a\nb\nc\n', 'A\nb\nC\n', 'A\nb\nc\n', 'A\nb\nC\n'],
  ['the same line', 'a\n', 'b\n', 'c\n', 'conflict'],
  ['two insertions at one place', 'a\n', 'a\nb\n', 'a\nc\n', 'conflict'],
  ['a line that would be there twice', 'a\nc\n', 'a\nb\nC\n', 'a\nb\nc\n', 'conflict'],
  ['lines that would run together', 'a\nb\n', 'a\nb\nc\n', 'a', 'conflict'],
  ['a NUL', 'a\n\0\nb\n', 'A\n\0\nb\n', 'a\n\0\nB\n', 'binary'],
])('merging %s', async (_what, base, ours, theirs, expected) => {
  const merged = await merge(latin1(base), latin1(ours), latin1(theirs));
  expect(typeof merged === 'string' ? merged : merged.toString('latin1')).toBe(expected);
});

it.each(['little', 'big'])('merges %s-endian UTF-16', async (order) => {
  const encode = (text: string) => {
    const bytes = Buffer.from(`\ufeff${text}`, 'utf16le');
    return order === 'big' ? bytes.swap16() : bytes;
  };
  const merged = await merge(encode('a\n\u0a0a\nc'), encode('A\n\u0a0a\nc'), encode('a\n\u0a0a\n\ud800'));
  expect(merged).toEqual(encode('A\n\u0a0a\n\ud800'));
});

it('merges any changes to different lines', async () => {
  const change = fc.record({ side: fc.nat(2), lines: fc.nat(2) });
  await fc.assert(
    fc.asyncProperty(fc.array(change, { maxLength: 30 }), async (changes) => {
      const text = (...sides: number[]) =>
        latin1(
          changes.map(({ side, lines }, i) => (sides.includes(side) ? `new ${i}\n`.repeat(lines) : `${i}\n`)).join(''),
        );
      expect(await merge(text(), text(1), text(2))).toEqual(text(1, 2));
    }),
  );
});

it('merges a rewrite of every other line of a long file', async () => {
  const text = (line: (i: number) => string) =>
    latin1(Array.from({ length: 40_000 }, (_, i) => `${line(i)}\n`).join(''));
  const [ours, theirs] = [(i: number) => (i === 1 ? 'mine' : `${i}`), (i: number) => (i % 2 ? `${i}` : `x${i}`)];
  const merged = await merge(text(String), text(ours), text(theirs));
  expect(text((i) => (i % 2 ? ours(i) : theirs(i))).equals(Buffer.from(merged))).toBe(true);
});
