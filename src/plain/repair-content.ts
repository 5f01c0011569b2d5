import { groupOf, Loose } from '../archive/background/loose.js';
import { Draft } from '../archive/draft.js';
import { NO_BYTES } from '../store/schema.js';
import { redirect } from '../archive/redirect.js';
import type { Name } from '../volume/file-system.js';
import type { Parts } from '../volume/parts.js';
import type { Folder, FullStatus } from './folder.js';
import { type Pause, readPlain } from './streams.js';

/** A plain file, and the digest from `readPlain` that it must have to be trusted. */
export interface GoodCopy {
  readonly folder: Folder;
  readonly name: Name;
  readonly status: FullStatus;
  readonly digest: Buffer;
}

/** Gives a damaged content its bytes again. Returns false, with nothing changed, if the file has other bytes. */
export async function heal(parts: Parts, damaged: number, copy: GoodCopy, pause: Pause): Promise<boolean> {
  const { store, archives } = parts;
  const { contents } = archives;
  const hadRecord = store.findContent(damaged) !== undefined;
  const draft = new Draft(contents);
  let isSealed = false;
  try {
    const digest = await readPlain(copy.folder, copy.name, copy.status, pause, (offset, bytes) => {
      store.reserve.claim(bytes.length);
      draft.write(offset, bytes);
    });
    if (!digest.equals(copy.digest)) return false;
    // Retention may have freed it during the reading.
    if (hadRecord && !store.findContent(damaged)) return true;
    draft.resize(copy.status.size);
    store.transact(() => {
      const sound = draft.seal();
      contents.pin(sound);
      new Loose(contents).add(sound, groupOf(sound, NO_BYTES));
      redirect(parts.archives.contents, damaged, sound);
      contents.unpin(sound);
    });
    return (isSealed = true);
  } finally {
    draft.close(isSealed);
  }
}
