import { materialize } from '../../archive/materialize.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import type { VolumeApi } from '../../volume/api/volume-api.js';

/**
 * Fetches each evicted content that has lost its last version and is still needed, such as that of a lazily cloned file
 * whose history was purged. Call it before a push tells a remote of dropped versions, which lets a collection free them.
 */
export async function rescueStrays({ evictions, contents, store }: VolumeApi, slicer: TimeSlicer): Promise<void> {
  if (!evictions.mayHaveStrays) return;
  await evictions.forEachStray(slicer, (content) =>
    materialize(contents, content, slicer).catch((cause: unknown) => {
      if (codeOf(cause) === 'DAMAGED') return store.log(`content ${content} is lost: ${messageOf(cause)}`);
      if (!(cause instanceof YoreError)) throw cause;
      const problem =
        'A file that has no history any more must be fetched before this push, or the remote would drop it.';
      throw new YoreError(cause.code, `${problem} ${cause.message}`, { cause });
    }),
  );
}
