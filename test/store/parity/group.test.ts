import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { BLOCK_BYTES, Group, GroupEncoder, xorInto } from '../../../src/store/parity/group.js';
import { divide, planPools } from '../../../src/store/parity/plan.js';
import { noise } from '../../support/stores.js';

const MIB = 1 << 20;

function encoded(sizes: number[], start = 0) {
  const extents = sizes.map((size, i) => ({ file: `files/${i}`, start, end: start + size }));
  const data = new Map(extents.map(({ file }, i) => [file, noise(sizes[i], i)]));
  const encoder = new GroupEncoder(extents);
  for (const bytes of data.values()) encoder.add(bytes);
  const file = encoder.finish();
  const bytesOf = (block) =>
    data
      .get(block.file)
      .subarray(block.position - start)
      .subarray(0, block.length);
  return { extents, file, bytesOf };
}

describe('a group', () => {
  it('gives every block back from its stripe, and keeps neighbours in different stripes', () => {
    const sizes = fc.array(fc.integer({ min: 1, max: 200_000 }), { minLength: 1, maxLength: 6 });
    const property = fc.property(sizes, fc.constantFrom(0, 2 ** 49), (lengths, start) => {
      const { extents, file, bytesOf } = encoded(lengths, start);
      const group = Group.parse(file);
      expect(group.extents).toEqual(extents);
      const blocks = extents.flatMap(({ file: name }) => [...group.blocksIn(name, 0, Infinity)]);
      expect(blocks.reduce((sum, { length }) => sum + length, 0)).toBe(lengths.reduce((a, b) => a + b));
      blocks.forEach((block, i) => {
        const bytes = Buffer.alloc(BLOCK_BYTES);
        bytes.set(file.subarray(group.parityStart + group.stripeOf(block) * BLOCK_BYTES).subarray(0, BLOCK_BYTES));
        for (const sibling of group.siblingsOf(block)) xorInto(bytes, bytesOf(sibling));
        expect(bytes.subarray(0, block.length).equals(bytesOf(block))).toBe(true);
        expect(group.isSoundBlock(block, bytes)).toBe(true);
        if (i > 0) expect(group.stripeOf(block)).not.toBe(group.stripeOf(blocks[i - 1]));
      });
    });
    fc.assert(property, { numRuns: 20 });
  });

  it('is known to be damaged, wherever a bit of it is flipped', () => {
    const { file } = encoded([5000, 700]);
    for (let at = 0; at < file.length; at += at < 100 ? 1 : 97) {
      const flipped = Buffer.from(file).fill(file[at] ^ 4, at, at + 1);
      expect(Group.parse(flipped)?.hasSoundParity(flipped) ?? false, `byte ${at}`).toBe(false);
    }
  });

  it('is refused if it names a file that is not the store’s own', () => {
    const encoder = new GroupEncoder([{ file: 'files/../../x', start: 0, end: 1 }]);
    encoder.add(Buffer.from('x'));
    expect(Group.parse(encoder.finish())).toBeUndefined();
  });
});

describe('the plan', () => {
  const extent = (file, end, start = 0) => ({ file, start, end });
  const pool = (...extents) => ({ extents, isDamaged: false });

  it('gives large files groups of their own, cut into extents, and pools the small ones', () => {
    const sizes = {
      'files/1': 33 * MIB,
      'files/2': 100,
      'db/000005.ldb': 9000,
      'db/MANIFEST-000004': 50,
      'files/3': 0,
    };
    expect(divide(new Map(Object.entries(sizes)))).toEqual({
      alone: [extent('files/1', 32 * MIB), extent('files/1', 33 * MIB, 32 * MIB), extent('db/MANIFEST-000004', 50)],
      pooled: [extent('files/2', 100), extent('db/000005.ldb', 9000)],
    });
  });

  it('writes nothing while the pools are right, and leaves a full pool alone when a file is added', () => {
    const [full, small] = [pool(extent('files/1', 3 * MIB)), pool(extent('files/2', 10))];
    const wanted = [...full.extents, ...small.extents];
    expect(planPools(wanted, [full, small])).toEqual({ write: [], remove: [] });
    const added = extent('files/3', 20);
    expect(planPools([...wanted, added], [full, small])).toEqual({
      write: [[...small.extents, added]],
      remove: [small],
    });
  });

  it('replaces a pool whose file has gone or grown, and drops one that a crash left twice', () => {
    const [a, b] = [extent('files/1', 10), extent('files/2', 10)];
    const [old, twin] = [pool(a, b), pool(a, b)];
    expect(planPools([a], [old])).toEqual({ write: [[a]], remove: [old] });
    expect(planPools([a, { ...b, end: 20 }], [old]).write).toEqual([[a, { ...b, end: 20 }]]);
    expect(planPools([a, b], [old, twin])).toEqual({ write: [], remove: [twin] });
  });
});
