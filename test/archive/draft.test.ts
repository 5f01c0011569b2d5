import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Contents, EMPTY } from '../../src/archive/contents.js';
import { deltaOf } from '../../src/archive/views/delta.js';
import { Draft } from '../../src/archive/draft.js';
import { sameBytes } from '../../src/archive/extents.js';
import { noise, openStore } from '../support/stores.js';

/** Seals a draft and moves the pin from `old` to the result. */
function commit(contents: Contents, draft: Draft, old = EMPTY) {
  const node = contents.store.transact(() => {
    const sealed = draft.seal();
    contents.pin(sealed);
    contents.unpin(old);
    return sealed;
  });
  draft.close(true);
  return node;
}

function edit(contents: Contents, base: number, offset: number, bytes: Buffer) {
  const draft = new Draft(contents, base);
  draft.write(offset, bytes);
  return commit(contents, draft, base);
}

const depthOf = (contents: Contents, node: number): number =>
  Math.max(0, ...(deltaOf(contents.get(node).data)?.sources ?? []).map((source) => 1 + depthOf(contents, source)));

it('holds what a buffer would through writes, holes, resizing and sealing, and leaves nothing behind', async () => {
  const contents = new Contents(await openStore());
  const amount = fc.oneof(fc.nat(50), fc.nat(250_000));
  const step = fc.tuple(fc.constantFrom('write', 'write', 'hole', 'resize', 'seal'), amount, amount);
  fc.assert(
    fc.property(fc.array(step, { maxLength: 30, size: 'max' }), (steps) => {
      let [node, draft, size] = [EMPTY, new Draft(contents), 0];
      const [model, filled] = [Buffer.alloc(500_001), Buffer.alloc(500_001)];
      for (const [kind, at, length] of [...steps, ['seal', 0, 0] as const]) {
        if (kind === 'write') {
          draft.write(at, noise(length + 1, at));
          noise(length + 1, at).copy(model, at);
          filled.fill(1, at, at + length + 1);
        } else if (kind === 'hole') {
          draft.place(at, { node: EMPTY, offset: 0, length: length + 1 });
          for (const bytes of [model, filled]) bytes.fill(0, at, at + length + 1);
        } else if (kind === 'resize') {
          draft.resize((size = at));
          for (const bytes of [model, filled]) bytes.fill(0, at);
        } else {
          node = commit(contents, draft, node);
          draft = new Draft(contents, node);
          expect(contents.get(node).tally.holes).toBe(size - filled.reduce((sum, byte) => sum + byte, 0));
        }
        if (kind === 'write' || kind === 'hole') size = Math.max(size, at + length + 1);
        const out = Buffer.alloc(draft.size, 0xff);
        draft.read(0, out);
        expect(out.equals(model.subarray(0, size))).toBe(true);
        expect(draft.find(at, 'data') ?? -1).toBe(filled.indexOf(1, at));
      }
      contents.unpin(node);
    }),
    { seed: 3, numRuns: 60 },
  );
  for await (const nodes of contents.store.nodes()) expect(nodes).toEqual([]);
  contents.store.segments.sealShared();
  expect(contents.store.segments.fileBytes()).toBe(0);
});

it('stores only the edit of a large content, under few overlays however many edits there were', async () => {
  const contents = new Contents(await openStore());
  const model = noise(1_000_000);
  let node = contents.addBytes(model);
  contents.pin(node);
  const before = contents.store.segments.fileBytes();
  for (let i = 0; i < 1000; i++) {
    noise(10, i).copy(model, i * 997);
    node = edit(contents, node, i * 997, noise(10, i));
  }
  // The longer controls lie in shared files, among those that they replaced.
  const { segments } = contents.store;
  segments.sealShared();
  await contents.store.checkpoint();
  const shared = [...(await segments.sharedFiles()).values()];
  expect(shared.reduce((sum, { liveBytes }) => sum + liveBytes, 0)).toBeLessThan(20_000);
  expect(segments.fileBytes() - before).toBeLessThan(50_000);
  expect(depthOf(contents, node)).toBeLessThanOrEqual(10);
  expect(contents.bytes(node).equals(model)).toBe(true);
});

it('compares sparse contents of a terabyte without reading their holes', async () => {
  const contents = new Contents(await openStore());
  const [a, b, c] = ['end', 'end', 'End'].map((text) => edit(contents, EMPTY, 2 ** 40, Buffer.from(text)));
  expect([sameBytes(contents, a!, b!), sameBytes(contents, a!, c!)]).toEqual([true, false]);
});
