/** Reads many small contents with few requests, several of which are under way at once. */
import type { BlobReader } from './blobs.js';
import { type Blob, keyOf, RemoteDamage } from './records.js';

const BLOCKS_AT_ONCE = 8;

/**
 * Returns the verified bytes of blobs that are not lists, by `keyOf` their ids. It leaves out those that the remote
 * cannot give, so that the caller's ordinary read of them reports why. Each block is read once.
 */
export async function readAhead(reader: BlobReader, blobs: Iterable<Blob>): Promise<Map<string, Buffer>> {
  const byBlock = new Map<string, Blob[]>();
  for (const blob of blobs) {
    const key = `${blob.block?.offset} ${blob.block?.pack}`;
    if (!byBlock.get(key)?.push(blob)) byBlock.set(key, [blob]);
  }
  const found = new Map<string, Buffer>();
  const waiting = [...byBlock.values()].reverse();
  const work = async (): Promise<void> => {
    for (let members = waiting.pop(); members; members = waiting.pop()) {
      try {
        // A copy, since a part of a block would keep the whole block in memory.
        for (const blob of members) found.set(keyOf(blob.id), Buffer.from(await reader.bytesOf(blob)));
      } catch (error) {
        if (error instanceof RemoteDamage) continue;
        waiting.length = 0;
        throw error;
      }
    }
  };
  await Promise.all(Array.from({ length: BLOCKS_AT_ONCE }, work));
  return found;
}
