import { MOST_PACKED_BYTES } from '../archive/background/loose.js';
import { addDelta, addFromStream } from '../archive/storage-forms.js';
import { deltaOf as deltaViewOf } from '../archive/views/delta.js';
import type { WorkerClient } from '../archive/worker/client.js';
import { unlessDamaged } from '../store/damage.js';
import type { Name } from '../volume/file-system.js';
import { bytesOf } from '../volume/paths.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { compressedSize, deltaOf } from './costs.js';
import { programOf } from './log.js';

/** Up to `CANDIDATES` earlier logs are tried as the base of a delta, from the last `LOOK_BACK` operations. */
const CANDIDATES = 4;
const LOOK_BACK = 500;
/**
 * A log whose best delta exceeds this share of its compressed size is stored whole, as a better base for later logs.
 */
const MOST_DELTA_SHARE = 0.7;

/** The latest logs of a program that are stored whole. */
function basesFor({ operations, contents }: Pick<VolumeApi, 'operations' | 'contents'>, program: Name): number[] {
  const bases: number[] = [];
  for (const number of operations.numbers().slice(-LOOK_BACK).reverse()) {
    const { log = 0, command = [] } = operations.get(number) ?? {};
    const data = log && programOf(command) === program ? contents.find(log)?.data : undefined;
    if (data && !deltaViewOf(data) && data.length <= MOST_PACKED_BYTES && bases.push(log) === CANDIDATES) break;
  }
  return bases;
}

/**
 * Stores a log, as a delta on the most similar earlier log of its program if that pays. `keep` gets the log's content
 * and its estimated size, and must pin the content.
 */
export async function storeLog(
  volume: Pick<VolumeApi, 'operations' | 'contents'>,
  worker: WorkerClient,
  program: Name,
  bytes: Buffer,
  keep: (content: number, cost: number) => void,
): Promise<void> {
  const { contents } = volume;
  const wholeCost = await compressedSize(bytes);
  const deltas = [];
  for (const base of bytes.length <= MOST_PACKED_BYTES ? basesFor(volume, program) : []) {
    const source = unlessDamaged(() => contents.bytes(base));
    if (source) deltas.push({ base, ...(await deltaOf(worker, bytes, source)) });
  }
  const [best] = deltas.filter(({ base }) => contents.isPinned(base)).sort((a, b) => a.size - b.size);
  if (!best || best.size > wholeCost * MOST_DELTA_SHARE)
    return void (await addFromStream(contents, [bytes], (content) => keep(content, wholeCost)));
  addDelta(contents, { ...best, length: bytes.length }, bytesOf(program), (content) => keep(content, best.size));
}
