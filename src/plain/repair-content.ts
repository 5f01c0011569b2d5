import { groupOf, Loose } from '../archive/background/loose.js';
import { Draft } from '../archive/draft.js';
import { NO_BYTES } from '../store/schema.js';
import { redirect } from '../archive/redirect.js';
import type { Name } from '../volume/file-system.js';
import type { VolumeApi } from '../volume/api/volume-api.js';
import type { Folder, FullStatus } from './folder.js';
import { type Pause, readPlain } from './streams.js';

/** A plain file, and the digest from `readPlain` that it must have to be trusted. */
export interface GoodCopy {
  readonly folder: Folder;
  readonly name: Name;
  readonly status: FullStatus;
  readonly digest: Buffer;
}

/** Repairs a damaged content from a plain file. Returns false, with nothing changed, if the file has other bytes. */
export async function repairContent(
  volume: VolumeApi,
  damaged: number,
  copy: GoodCopy,
  pause: Pause,
): Promise<boolean> {
  const { store, contents, records } = volume;
  const hadRecord = contents.find(damaged) !== undefined;
  const draft = new Draft(contents);
  let isSealed = false;
  try {
    const digest = await readPlain(copy.folder, copy.name, copy.status, pause, (offset, bytes) => {
      store.reserve.claim(bytes.length);
      draft.write(offset, bytes);
    });
    if (!digest.equals(copy.digest)) return false;
    // Retention may have freed the content during the reading.
    if (hadRecord && !contents.find(damaged)) return true;
    draft.resize(copy.status.size);
    records.transact(() => {
      const sound = draft.seal();
      contents.pin(sound);
      new Loose(contents).add(sound, groupOf(sound, NO_BYTES));
      redirect(contents, damaged, sound);
      contents.unpin(sound);
    });
    return (isSealed = true);
  } finally {
    draft.close(isSealed);
  }
}
