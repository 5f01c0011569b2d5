/** Downloads a blob from a remote into a content of the store. */
import { EMPTY } from '../../archive/contents.js';
import { Draft } from '../../archive/draft.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';
import type { BlobReader } from '../format/blobs.js';
import { keyOf } from '../format/records.js';

/** A local content that may already have some of the blob's chunks. */
export interface Basis {
  readonly content: number;
  readonly id: Buffer;
}

function chunkOffsets(reader: BlobReader, basis: Basis | undefined): Map<string, number> {
  const offsets = new Map<string, number>();
  let offset = 0;
  for (const { id, size } of basis ? reader.leaves(basis.id) : []) {
    offsets.set(keyOf(id), offset);
    offset += size;
  }
  return offsets;
}

/**
 * Stores a blob as a new content, and calls `keep` with it in the same transaction. `keep` must pin or use the content.
 */
export async function download(
  { contents, store, records }: VolumeApi,
  reader: BlobReader,
  id: Buffer,
  { basis, slicer, keep }: { basis?: Basis; slicer: TimeSlicer; keep: (content: number) => void },
): Promise<number> {
  const offsets = chunkOffsets(reader, basis);
  const draft = new Draft(contents);
  let [isSealed, usesBasis] = [false, false];
  try {
    for (const leaf of reader.leaves(id)) {
      const offset = offsets.get(keyOf(leaf.id));
      if (leaf.id.length === 0) draft.place(draft.size, { node: EMPTY, offset: 0, length: leaf.size });
      else if (basis && offset !== undefined) {
        draft.place(draft.size, { node: contents.pinned(basis.content), offset, length: leaf.size });
        usesBasis = true;
      } else {
        const bytes = await reader.bytes(leaf.id);
        store.reserve.claim(bytes.length);
        draft.write(draft.size, bytes);
      }
      await slicer.pause();
    }
    if (basis && usesBasis) contents.pinned(basis.content);
    const content = records.transact(() => {
      const sealed = draft.seal();
      keep(sealed);
      return sealed;
    });
    isSealed = true;
    return content;
  } finally {
    draft.close(isSealed);
  }
}
