import fs from 'node:fs';
import path from 'node:path';
import { codeOf, YoreError } from '../errors.js';
import type { Disk } from './disk.js';
import { missingFolders } from '../os/folders.js';
import { FORMAT, FORMAT_FILE, formatLine, readFormat, type StatedFormat, writeFormat } from './format-file.js';

export const DATABASE_FOLDER = 'db';
export const FILES_FOLDER = 'files';

function namesIn(folder: string): string[] {
  try {
    return fs.readdirSync(folder).filter((name) => name !== 'lost+found');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return [];
    if (codeOf(error) === 'ENOTDIR') throw notAStore(folder);
    if (codeOf(error) !== 'EACCES') throw error;
    throw new YoreError(
      'EACCES',
      `${folder} may not be read: a store is private to its owner, so run this as that user`,
    );
  }
}

function notAStore(folder: string): YoreError {
  const wayOut = 'give --store an existing store or, to mount a new one, an empty or missing folder';
  return new YoreError('NOT_A_STORE', `${folder} is not a yore store: ${wayOut}`);
}

/**
 * Makes sure that `folder` is a store that this release can read, and returns its format. With `create`, a missing or
 * empty folder becomes a store: the result is then `new`, and the caller must end with `finishLayout`. The file `format`
 * stays unfinished until then, so an interrupted creation resumes.
 */
export async function prepareLayout(folder: string, create: boolean, disk: Disk): Promise<StatedFormat | 'new'> {
  const names = namesIn(folder);
  const formatPath = path.join(folder, FORMAT_FILE);
  const hasParts = names.includes(DATABASE_FOLDER) && names.includes(FILES_FOLDER);
  const format = readFormat(folder, hasParts ? names : []);
  if (format.number > FORMAT) {
    const cause = `${folder} has format ${format.number}, and this yore reads up to format ${FORMAT}`;
    throw new YoreError('NEWER_FORMAT', `${cause}: upgrade yore to open it`);
  }
  if (format.number >= 1) return format;

  const begun = format.isUnfinished && names.every((name) => /^(format(\.new)?|db|files|journal-[\d-]+)$/.test(name));
  if (!begun && hasParts) {
    const wayOut = `if it is a store, write the line "${formatLine(FORMAT).trimEnd()}" to ${formatPath}`;
    throw new YoreError('DAMAGED', `${folder} has no readable format file: ${wayOut}`);
  }
  if (!create || (names.length > 0 && !begun)) throw notAStore(folder);
  for (const missing of missingFolders(folder).toReversed()) disk.makeFolder(missing);
  disk.makePrivate(folder);
  disk.append(formatPath, Buffer.alloc(0));
  await disk.syncPath(folder);
  return 'new';
}

/** Syncs a new store and then writes `format`, which must come last because it marks the store as complete. */
export async function finishLayout(folder: string, disk: Disk): Promise<void> {
  await disk.syncPath(path.join(folder, DATABASE_FOLDER));
  // Any of the folders above may be new too. We did not make any that we cannot read, so those need no sync.
  for (let at = folder; at !== path.dirname(at); at = path.dirname(at)) {
    await disk.syncPath(at).catch((error: unknown) => {
      if (codeOf(error) !== 'EACCES' && codeOf(error) !== 'EINVAL') throw error;
    });
  }
  await writeFormat(folder, disk);
}
