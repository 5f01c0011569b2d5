import fc from 'fast-check';
import { expect, test } from 'vitest';
import { type Command, commandsFor, type InPlace } from '../../src/delta/block-commands.js';
import { BlockIndex } from '../../src/delta/block-index.js';
import { sumBlocks } from '../../src/delta/block-sums.js';
import { type Copy, CYCLE_POLICIES, orderCopies, piecesOf } from '../../src/delta/in-place.js';
import { noise } from '../support/stores.js';

const SEED = 2003;
const policy = fc.constantFrom(...CYCLE_POLICIES);
const reader = (bytes: Buffer) => (offset: number, out: Buffer) => void bytes.copy(out, 0, offset);

function commands(old: Buffer, fresh: Buffer, blockBytes: number, inPlace?: InPlace): Command[] {
  const layout = { size: old.length, blockBytes, strongBytes: 8, seed: 0 };
  const index = new BlockIndex(layout, sumBlocks(layout, reader(old)));
  return [...commandsFor(index, fresh.length, reader(fresh), inPlace)].filter(({ kind }) => kind !== 'scanned');
}

function move(file: Buffer, copy: Copy, source = file): void {
  for (const { from, to, length } of piecesOf(copy, 7)) source.copy(file, to, from, from + length);
}

test('ordered copies and their repairs give in place what the copies give beside the file', () => {
  const shape = fc.record({ gap: fc.nat(5), from: fc.nat(300), length: fc.integer({ min: 1, max: 60 }) });
  const old = noise(3000);
  const property = fc.property(fc.array(shape, { maxLength: 40, size: 'max' }), policy, (shapes, cycles) => {
    let end = 0;
    const copies = shapes.map(({ gap, from, length }) => ({ from, length, to: (end += gap + length) - length }));
    const [wanted, file] = [Buffer.from(old), Buffer.from(old)];
    for (const copy of copies) move(wanted, copy, old);
    const ordering = orderCopies(copies, cycles, 8);
    for (const copy of ordering.copies) move(file, copy);
    for (const { to, length } of ordering.lost) wanted.copy(file, to, to, to + length);
    const { lost } = ordering;
    return file.equals(wanted) && lost.every(({ to }, i) => i === 0 || to >= lost[i - 1]!.to + lost[i - 1]!.length);
  });
  fc.assert(property, { seed: SEED, numRuns: 3000 });
});

test('any rearrangement is rebuilt, with any block size, window and policy', () => {
  const old = Buffer.concat([noise(700), Buffer.alloc(200), noise(300), noise(301, 1)]);
  const piece = fc.oneof(
    fc.tuple(fc.nat(old.length), fc.nat(600)).map(([at, length]) => old.subarray(at, at + length)),
    fc.nat(40).map((length) => noise(length, length)),
  );
  const inPlace = fc.option(fc.record({ cycles: policy, window: fc.constantFrom(1, 2, 5, 1000) }), { nil: undefined });
  const property = fc.property(fc.array(piece), fc.integer({ min: 1, max: 64 }), inPlace, (pieces, block, how) => {
    const fresh = Buffer.concat(pieces);
    const file = Buffer.concat([how ? old : Buffer.alloc(1)], old.length + fresh.length);
    for (const command of commands(old, fresh, block, how)) {
      if (command.kind === 'copy') move(file, command, how ? file : old);
      if (command.kind === 'add') fresh.copy(file, command.to, command.to, command.to + command.length);
    }
    return file.subarray(0, fresh.length).equals(fresh);
  });
  fc.assert(property, { seed: SEED, numRuns: 500 });
});

test('an insertion at the front is one copy and one add, and an unchanged file is nothing', () => {
  const old = Buffer.concat([noise(2_000_000), Buffer.alloc(1_500_003)]);
  const inPlace = { cycles: 'trim', window: 100 } as const;
  expect(commands(old, Buffer.concat([noise(5, 1), old]), 1000, inPlace)).toEqual([
    { kind: 'copy', from: 0, to: 5, length: old.length },
    { kind: 'add', isLost: false, to: 0, length: 5 },
  ]);
  expect(commands(old, old, 1000, inPlace)).toEqual([]);
});

test('trim gives up the least overlap of a cycle, and delete the block that holds it', () => {
  const copies = [
    { from: 97, to: 0, length: 10 },
    { from: 7, to: 100, length: 10 },
  ];
  expect(orderCopies(copies, 'trim', 10).lost).toEqual([{ to: 100, length: 3 }]);
  expect(orderCopies(copies, 'delete', 10)).toEqual({ copies: [copies[0]], lost: [{ to: 100, length: 10 }] });
});

test('a cycle of half a million copies needs no deep stack, and loses one', () => {
  const count = 500_000;
  const copies = Array.from({ length: count }, (_, to) => ({ from: (to + 1) % count, to, length: 1 }));
  expect(orderCopies(copies, 'trim', 1).lost).toHaveLength(1);
});
