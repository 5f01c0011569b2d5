import { expect, it } from 'vitest';
import { RecordReader, RecordWriter } from '../../src/store/wire.js';

function written(value: number) {
  const out = new RecordWriter().sint64(value);
  return Buffer.from(out.buf.subarray(0, out.pos));
}

it('keeps every signed number up to 2^53 exactly', () => {
  const values = [0, 1, 63, 64, 2 ** 31, 2 ** 52 + 1, 2 ** 53 - 1].flatMap((value) => [value, -value - 1]);
  expect(values.map((value) => new RecordReader(written(value)).sint64())).toEqual(values);
});

it("writes signed numbers in protobuf's zigzag form", () => {
  expect([0, -1, 1, -64, 64].map((value) => written(value).toString('hex'))).toEqual(['00', '01', '02', '7f', '8001']);
});
