import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ENTRY_OUT_BYTES, IN_HEADER_BYTES, OUT_HEADER_BYTES } from '../../src/fuse/kernel/protocol.js';
import { Reply } from '../../src/fuse/kernel/reply.js';
import { Request } from '../../src/fuse/kernel/request.js';
import { foldInode, statfsWords, statWords, toName, toText, toTimestamp } from '../../src/fuse/native/encoding.js';
import type { Attributes } from '../../src/volume/file-system.js';

const SEEDED = { seed: 1 };

const attributes: Attributes = {
  ino: 2 ** 52 + 5,
  mode: 0o100644,
  nlink: 2,
  uid: 0xfffffffe,
  gid: 7,
  rdev: 0,
  size: 5 * 2 ** 30 + 1,
  blocks: 8,
  atime: { sec: 1, nsec: 2 },
  mtime: { sec: -86400, nsec: 999_999_999 },
  ctime: { sec: 3, nsec: 4 },
};

function bodyOf(write: (reply: Reply) => void): Buffer {
  const reply = new Reply(1024);
  reply.buffer.fill(0xff); // What an earlier reply left behind.
  write(reply);
  return reply.buffer.subarray(OUT_HEADER_BYTES, reply.seal(0, 0, 0));
}

describe("the kernel's structs", () => {
  it('carry every safe integer, of either sign', () => {
    const request = new Request();
    const roundTrip = fc.property(fc.maxSafeInteger(), (value) => {
      const body = bodyOf((reply) => reply.int64(value));
      expect(body.readBigInt64LE()).toBe(BigInt(value));
      body.copy(request.buffer, IN_HEADER_BYTES);
      expect(request.i64(0)).toBe(value);
    });
    fc.assert(roundTrip, SEEDED);
  });

  it("quote all 64 bits of a request's id", () => {
    const [request, reply, id] = [new Request(), new Reply(OUT_HEADER_BYTES), 2n ** 64n - 2n];
    request.buffer.writeBigUInt64LE(id, 8);
    reply.seal(0, request.idLow, request.idHigh);
    expect(reply.buffer.readBigUInt64LE(8)).toBe(id);
  });

  it('lay out an entry as fuse_entry_out', () => {
    const body = bodyOf((reply) => reply.entry(attributes, 60));
    expect(body.length).toBe(ENTRY_OUT_BYTES);
    const wide = [0, 8, 16, 24, 40, 48, 72].map((at) => Number(body.readBigInt64LE(at)));
    expect(wide).toEqual([attributes.ino, 0, 60, 60, attributes.ino, attributes.size, -86400]);
    expect([92, 100, 104, 108].map((at) => body.readUInt32LE(at))).toEqual([999_999_999, 0o100644, 2, 0xfffffffe]);
  });

  it('leave no stale bytes in a miss or in padding', () => {
    expect(bodyOf((reply) => reply.noEntry(0))).toEqual(Buffer.alloc(ENTRY_OUT_BYTES));
    const dirent = bodyOf((reply) => reply.dirent({ name: 'caf\xe9', ino: 9, type: 0o040000 }, 1));
    expect(dirent.readUInt32LE(20)).toBe(4);
    expect(dirent.toString('latin1', 24)).toBe('caf\xe9\0\0\0\0');
  });
});

describe("fuse-native's values", () => {
  it('keep UTF-8 names, and refuse those that lost bytes on the way', () => {
    expect(toName('é')).toBe('\xc3\xa9');
    expect(toText(toName('ünï 日本語'))).toBe('ünï 日本語');
    expect(() => toName(toText('caf\xe9'))).toThrow('EILSEQ');
  });

  it('split sizes past 4 GiB, and show a time before 1970 as 1970', () => {
    const words = statWords(attributes);
    expect([...words.subarray(3, 5)]).toEqual([2 ** 30 + 1, 1]);
    expect([...words.subarray(14, 16)]).toEqual([0, 0]);
  });

  it('keep nanoseconds positive before 1970', () => {
    expect(toTimestamp(-1)).toEqual({ sec: -1, nsec: 999_000_000 });
  });

  it("never give history a live file's inode number", () => {
    expect(foldInode(12345)).toBe(12345);
    const history = fc.integer({ min: 2 ** 52, max: Number.MAX_SAFE_INTEGER });
    fc.assert(
      fc.property(history, (ino) => foldInode(ino) >= 2 ** 31 && foldInode(ino) < 2 ** 32),
      SEEDED,
    );
  });

  it('report a disk with more than 2^32 blocks at its true size', () => {
    const space = { blockSize: 4096, blocks: 2 ** 34, freeBlocks: 0, files: 0, freeFiles: 0, maxNameBytes: 255 };
    const [, blockSize = 0, blocks = 0] = statfsWords(space);
    expect(blockSize * blocks).toBe(2 ** 46);
  });
});
