/** Estimates of sizes after deltas and compression, for choosing between storing by value and by operation. */
import { promisify } from 'node:util';
import { deflateRaw } from 'node:zlib';
import { type Contents, EMPTY } from '../archive/contents.js';
import { asBuffer, type WorkerClient } from '../archive/worker/client.js';
import { unlessUnreadable } from '../store/damage.js';
import type { Operation } from '../volume/api/types.js';
import { WINDOW_BYTES } from './streams.js';
import { retryWhenAvailable } from '../errors.js';

const SAMPLES = 3;
/** How far before and after a window to look for its match in the previous version. */
const SLACK_BYTES = WINDOW_BYTES / 2;

export async function compressedSize(bytes: Buffer): Promise<number> {
  return (await promisify(deflateRaw)(bytes)).length;
}

export async function deltaOf(
  worker: WorkerClient,
  target: Buffer,
  source: Buffer,
): Promise<{ control: Buffer; patch: Buffer; size: number }> {
  const { deltas } = await worker.run('difference', {
    contents: [target, source],
    pairings: [{ target: 0, sources: [1] }],
  });
  const [control, patch] = [asBuffer(deltas[0]!.control), asBuffer(deltas[0]!.patch)];
  return { control, patch, size: await compressedSize(Buffer.concat([control, patch])) };
}

/**
 * Estimates the bytes that `content` takes by value, as a compressed delta on `previous`. A large content is sampled.
 */
export async function valueBytes(
  contents: Contents,
  worker: WorkerClient,
  content: number,
  previous = EMPTY,
): Promise<number> {
  const length = contents.length(content);
  const windows = Math.ceil(length / WINDOW_BYTES);
  let [sampled, cost] = [0, 0];
  for (let i = 0; i < Math.min(SAMPLES, windows); i++) {
    const start = Math.floor((windows * i) / Math.min(SAMPLES, windows)) * WINDOW_BYTES;
    const target = await retryWhenAvailable(() =>
      contents.bytes(contents.pinned(content), start, Math.min(WINDOW_BYTES, length - start)),
    );
    const source = unlessUnreadable(() => {
      const [from, to] = [
        Math.max(0, start - SLACK_BYTES),
        Math.min(contents.length(previous), start + WINDOW_BYTES + SLACK_BYTES),
      ];
      return to > from ? contents.bytes(previous, from, to - from) : undefined;
    });
    cost += Math.min(await compressedSize(target), source ? (await deltaOf(worker, target, source)).size : Infinity);
    sampled += target.length;
  }
  return Math.round((cost * length) / Math.max(1, sampled));
}

/**
 * The bytes saved by storing `outputs` by operation: their cost by value, less the log, and less the time of the replay
 * at `price` bytes a second.
 */
export function savingOf({ logBytes, milliseconds }: Operation, outputs: Operation['outputs'], price: number): number {
  return outputs.reduce((sum, output) => sum + output.valueBytes, 0) - logBytes - (price * milliseconds) / 1000;
}
