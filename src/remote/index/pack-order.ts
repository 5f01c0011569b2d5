import { numberKey } from '../../store/keys.js';
import { type Blob, BLOB, keyOf } from '../format/records.js';
import type { TemporaryIndex } from './temporary-index.js';

/** A key that sorts blobs as they lie in their packs. Reading them in that order fetches each block once. */
export function packOrderKey({ block, offset, id }: Blob): string {
  return [block?.pack ?? '', '\0', numberKey(block?.offset ?? 0), numberKey(offset), keyOf(id)].join('');
}

/** The blobs that pass `test`, in pack order. All are read from `blobs` before the first is yielded. */
export async function* inPackOrder(
  index: TemporaryIndex,
  blobs: AsyncIterable<Blob>,
  test: (blob: Blob) => boolean,
): AsyncGenerator<Blob> {
  const sorted = index.table(BLOB);
  for await (const blob of blobs) if (test(blob)) sorted.set(packOrderKey(blob), blob);
  yield* sorted.values();
}
