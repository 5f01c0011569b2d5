import { expect, it } from 'vitest';
import { deltaOf } from '../../src/archive/views/delta.js';
import { hexText, openArchives, openRounds, runOut, same } from '../support/archives.js';
import { noise } from '../support/stores.js';

const SIZE = 4_400_000;
/** Compresses well and quickly. */
const repetitive = (seed: string) => Buffer.alloc(SIZE, hexText(1000, seed));

it('stores only the change for a copy, and for a rewrite with inserted bytes', async () => {
  const { store, archives, background, save, read } = await openArchives();
  const [original, copy, bytes] = [archives.create(), archives.create(), noise(SIZE)];
  const longer = Buffer.concat([bytes.subarray(0, 3_000_000), noise(100, 1), bytes.subarray(3_000_000)]);
  save(original, bytes);
  save(copy, bytes);
  save(original, longer);
  await background.finish();
  expect(store.segments.fileBytes()).toBeLessThan(SIZE + 16_384);
  expect(same([...read(original), ...read(copy)], [bytes, longer, bytes])).toBe(true);
});

it('compresses a large content, and reads any range of it', async () => {
  const { store, archives, contents, background, save } = await openArchives();
  const bytes = repetitive('a');
  const { content } = save(archives.create(), bytes);
  await background.finish();
  expect(store.segments.fileBytes()).toBeLessThan(SIZE / 20);
  store.dropCaches();
  for (const [at, length] of [
    [262_140, 10],
    [SIZE - 1, 1],
    [0, SIZE],
  ] as const)
    expect(contents.bytes(content, at, length).equals(bytes.subarray(at, at + length))).toBe(true);
});

/** A content that begins with a stored one and goes on with bytes that compress, and the round that is to shrink it. */
async function halfShared() {
  const opened = await openArchives();
  const { archives, save } = opened;
  const [rounds, source, archive] = [openRounds(archives), archives.create(), archives.create()];
  save(source, noise(SIZE));
  await runOut(rounds.round('compact', () => false));
  const bytes = Buffer.concat([noise(1_000_000), repetitive('b')]);
  const { content } = save(archive, bytes);
  return { ...opened, rounds, round: rounds.round('compact', () => false), source, archive, content, bytes };
}

it('compresses the unshared part of a content whose job was abandoned after sharing', async () => {
  const { store, contents, read, rounds, round, archive, content, bytes } = await halfShared();
  while (!deltaOf(contents.get(content).data)) expect((await round.next()).done).toBe(false);
  await round.return();
  await rounds.abandon();
  await runOut(rounds.round('compact', () => false));
  expect(store.segments.fileBytes()).toBeLessThan(SIZE + 500_000);
  expect(same(read(archive), [bytes])).toBe(true);
});

it('compresses a content whose source is deleted while they are compared', async () => {
  const { store, archives, read, round, source, archive, bytes } = await halfShared();
  for (let step = 0; step < 2; step++) await round.next();
  archives.remove(source, 1);
  await runOut(round);
  expect(store.segments.fileBytes()).toBeLessThan(1_500_000);
  expect(same(read(archive), [bytes])).toBe(true);
});

it('leaves nothing behind of a content that is deleted during its job', async () => {
  const { store, archives, background, round, source, archive } = await halfShared();
  for (let step = 0; step < 5; step++) await round.next();
  for (const each of [archive, source]) archives.remove(each, 1);
  await runOut(round);
  expect([store.segments.fileBytes(), background.pending]).toEqual([0, 0]);
});
