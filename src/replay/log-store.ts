import { groupOf, Loose, MOST_PACKED_BYTES } from '../archive/background/loose.js';
import { deltaOf as deltaViewOf } from '../archive/views/delta.js';
import type { WorkerClient } from '../archive/worker/client.js';
import { unlessDamaged } from '../store/damage.js';
import type { Name } from '../volume/file-system.js';
import { bytesOf } from '../volume/paths.js';
import type { Parts } from '../volume/parts.js';
import { compressedSize, deltaOf } from './costs.js';
import { programOf } from './log.js';
import { storeWindows } from './streams.js';

/** How many earlier logs are tried as a base, and among how many operations they are looked for. */
const CANDIDATES = 4;
const LOOK_BACK = 500;
/** A log whose best delta is more than this share of its own size is a better base for the next ones. */
const MOST_DELTA_SHARE = 0.7;

/** The latest logs of a program that are no deltas themselves. */
function basesFor({ operations, store }: Parts, program: Name): number[] {
  const bases: number[] = [];
  for (const number of operations.numbers().slice(-LOOK_BACK).reverse()) {
    const { log = 0, command = [] } = operations.get(number) ?? {};
    const data = log && programOf(command) === program ? store.findContent(log)?.data : undefined;
    if (data && !deltaViewOf(data) && data.length <= MOST_PACKED_BYTES && bases.push(log) === CANDIDATES) break;
  }
  return bases;
}

/** Stores a log, as a delta on the most similar earlier one of its program. `keep` gets it and its cost, and must pin it. */
export async function storeLog(
  parts: Parts,
  worker: WorkerClient,
  program: Name,
  bytes: Buffer,
  keep: (content: number, cost: number) => void,
): Promise<void> {
  const { contents } = parts.archives;
  const wholeCost = await compressedSize(bytes);
  const deltas = [];
  for (const base of bytes.length <= MOST_PACKED_BYTES ? basesFor(parts, program) : []) {
    const source = unlessDamaged(() => contents.bytes(base));
    if (source) deltas.push({ base, ...(await deltaOf(worker, bytes, source)) });
  }
  const [best] = deltas.filter(({ base }) => parts.store.findContent(base)?.tally.pins).sort((a, b) => a.size - b.size);
  if (!best || best.size > wholeCost * MOST_DELTA_SHARE)
    return void (await storeWindows(contents, [bytes], (content) => keep(content, wholeCost)));
  parts.store.transact(() => {
    const content = contents.add(contents.deltas.create(bytes.length, [best.base], best.control, best.patch));
    keep(content, best.size);
    new Loose(contents).add(content, groupOf(content, bytesOf(program)));
  });
}
