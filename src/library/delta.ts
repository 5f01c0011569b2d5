import { buffer } from 'node:stream/consumers';
import { createVcdiff } from '../delta/vcdiff/create.js';
import { decodeVcdiff } from '../delta/vcdiff/decode.js';
import type { Source } from '../delta/vcdiff/format.js';
import { type Bytes, bufferOf } from './inputs.js';

function sourceOf(bytes: Buffer): Source {
  return { length: bytes.length, read: (offset, length) => bytes.subarray(offset, offset + length) };
}

/** The VCDIFF delta that turns `source` into `target`, as `yore delta create` writes it. */
export async function createDelta(source: Bytes, target: Bytes): Promise<Buffer> {
  const wanted = bufferOf(target);
  return buffer(createVcdiff({ source: sourceOf(bufferOf(source)), target: [wanted], targetLength: wanted.length }));
}

/** The target of a VCDIFF delta. Rejects with BAD_DELTA if the delta is damaged, or was made from another source. */
export async function applyDelta(source: Bytes, delta: Uint8Array): Promise<Buffer> {
  let windows: Uint8Array[] = [];
  const joined = (): Buffer => {
    const target = windows.length === 1 ? bufferOf(windows[0]!) : Buffer.concat(windows);
    windows = [target];
    return target;
  };
  const readTarget = (offset: number, length: number): Buffer => joined().subarray(offset, offset + length);
  const decoding = { delta: [bufferOf(delta)], source: sourceOf(bufferOf(source)), readTarget };
  for await (const window of decodeVcdiff(decoding)) windows.push(window);
  return joined();
}
