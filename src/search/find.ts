/** Finds names in all of history. */
import { messageOf, YoreError } from '../errors.js';
import { matchesGlob, parseGlob } from '../volume/api/listings.js';
import type { Name } from '../volume/file-system.js';
import { namesIn, textOf } from '../volume/paths.js';
import type { Volume } from '../volume/volume.js';
import { damageAt, type NamedHistory } from './names.js';
import { Outbox } from './outbox.js';
import { historiesInScope } from './past-names.js';
import { decodeLine } from './pattern.js';
import type { Deliver, FindRequest, FoundName } from './types.js';

const MOST_GLOB_BYTES = 4096;

function lowerCase(name: Name): Name {
  return Buffer.from(decodeLine(name).toLowerCase()).toString('latin1');
}

/** A glob with a slash is tried on the path from the root, and on the path from the folder that is searched. */
function globTest({ glob = '*', path: top, ignoreCase }: FindRequest): (history: NamedHistory) => boolean {
  if (glob.length > MOST_GLOB_BYTES) throw new YoreError('USAGE', `A glob may have at most ${MOST_GLOB_BYTES} bytes.`);
  const fold = ignoreCase ? lowerCase : (name: Name): Name => name;
  const [onlyFolders, hasSlash] = [glob.endsWith('/'), glob.slice(0, -1).includes('/')];
  const topLength = namesIn(top).join('/').length;
  try {
    const parsed = parseGlob(fold(namesIn(glob).join('/') || '**'));
    const matches = (text: Name): boolean => matchesGlob(parsed, fold(text));
    return ({ path, kind }) =>
      (kind === 'folder' || !onlyFolders) &&
      (hasSlash
        ? matches(path) || (topLength > 0 && matches(path.slice(topLength + 1)))
        : matches(path.slice(path.lastIndexOf('/') + 1)));
  } catch (cause) {
    throw new YoreError('USAGE', `The glob '${textOf(glob)}' cannot be used, because ${messageOf(cause)}.`, { cause });
  }
}

/** Returns how many names it delivered. */
export async function find(volume: Volume, request: FindRequest, deliver: Deliver<FoundName>): Promise<number> {
  const { archives, nameLogs } = volume.historyRecords;
  const isWanted = globTest(request);
  const outbox = new Outbox(deliver, volume.slicer());
  let count = 0;
  for await (const history of historiesInScope(volume, request, outbox)) {
    const { path, kind, deleted, records } = history;
    if ((request.onlyDeleted && !deleted) || !isWanted(history)) continue;
    try {
      const version = kind === 'file' ? archives.latest(records.node, records.until)?.[0] : undefined;
      if (kind === 'file' ? version === undefined : nameLogs.states(records).next().done) continue;
      outbox.add({ found: { path, kind, deleted, version } });
      count++;
    } catch (error) {
      // Damage to a folder's records is reported when the walk lists the folder.
      const damage = damageAt(path, error);
      if (kind === 'file') outbox.add(damage);
    }
  }
  await outbox.flush();
  return count;
}
