/** For a repair: stores damaged dependencies again, from the files on this machine that they are copies of. */
import { Verifier } from '../archive/verifier.js';
import { codeOf } from '../errors.js';
import { unlessDamaged } from '../store/damage.js';
import { TimeSlicer } from '../async/time-slicer.js';
import type { DamagedContent } from '../volume/api/types.js';
import { redirect } from '../archive/redirect.js';
import { addFromStream } from '../archive/storage-forms.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import { Dependencies, fromMachine } from './dependencies.js';
import { decodeLog, isDependency } from './log.js';
import { findTracer } from './trace/tools.js';

/** Returns the contents in `damaged` that are stored by operation and can now be replayed. */
export async function repairDependencies(
  volume: Pick<VolumeApi, 'contents' | 'operations' | 'store'>,
  damaged: readonly DamagedContent[],
): Promise<Set<number>> {
  const { contents, operations, store } = volume;
  const [slicer, dependencies] = [new TimeSlicer(store), new Dependencies(volume)];
  const byOperation = damaged.map(({ content }) => content).filter((content) => contents.isByOperation(content));
  const tracers =
    byOperation.length > 0
      ? await findTracer().then(
          async (path) => [await dependencies.describe(path)],
          () => [],
        )
      : [];
  const [verifier, seen] = [new Verifier(contents, slicer), new Set<number>()];
  for (const content of byOperation) {
    const log = unlessDamaged(() => contents.bytes(operations.get(operations.makerOf(content) ?? 0)?.log ?? 0));
    for (const file of [...(log ? decodeLog(log).files.filter(isDependency) : []), ...tracers]) {
      const copy = dependencies.find(file);
      if (!copy || seen.has(copy) || (seen.add(copy), !(await verifier.problemOf(copy)))) continue;
      await addFromStream(contents, fromMachine(file), (sound) => redirect(contents, copy, sound)).catch(
        (error: unknown) => {
          if (codeOf(error) !== 'ESTALE') throw error;
        },
      );
    }
  }
  const [again, repaired] = [new Verifier(contents, slicer), new Set<number>()];
  for (const content of byOperation) if (!(await again.problemOf(content))) repaired.add(content);
  return repaired;
}
