import fs from 'node:fs';
import path from 'node:path';
import { codeOf, type Log, messageOf, YoreError } from '../errors.js';
import { Database } from './database.js';
import type { Disk } from './disk.js';
import { Journal, journalsIn } from './journal.js';
import { DATABASE_FOLDER, FILES_FOLDER, finishLayout, prepareLayout } from './layout.js';
import { readJournal } from './replay.js';
import { noteDamage, rebuildDatabase } from './salvage.js';
import { SegmentFiles } from './segment-files.js';

export interface RecoveryOptions {
  readonly create: boolean;
  /** Rebuild the database from its sound records, even if LevelDB would open it. */
  readonly rebuild: boolean;
  readonly disk: Disk;
  readonly log: Log;
}

/** An open store's parts, with everything that was committed now in the database. */
export interface Recovered {
  readonly database: Database;
  readonly journal: Journal;
  readonly files: SegmentFiles;
  /** Whether the database was verified and a journal found, so that no committed record can be missing unnoticed. */
  readonly isWhole: boolean;
}

/** Opens a store's folder and replays its journal. It can be cut short at any point and run again. */
export async function recover(folder: string, options: RecoveryOptions): Promise<Recovered> {
  const { disk } = options;
  const isNew = await prepareLayout(folder, options.create, disk);
  const files = new SegmentFiles(path.join(folder, FILES_FOLDER), disk);
  fs.mkdirSync(files.folder, { recursive: true, mode: 0o700 });
  const database = new Database(path.join(folder, DATABASE_FOLDER), disk);
  const note = async (damage: string): Promise<void> => {
    options.log(`the store is damaged, and read-only until it is repaired: ${damage}`);
    await noteDamage(folder, damage, disk);
  };
  try {
    const unreadable = await database.open(isNew).catch((error: unknown) => {
      if (codeOf(error) !== 'DAMAGED') throw explainOpening(folder, error);
      return messageOf(error);
    });
    if (unreadable) await note(unreadable);
    if (unreadable || options.rebuild) {
      await database.close();
      await rebuildDatabase(folder, disk);
      await database.open(false);
    }
    if (database.checkpoints.length > 1) await note('the database has lost some changes');
    const isWhole = database.wasScreened && journalsIn(folder).length > 0;
    const journal = await replay(folder, database, files, note, options);
    if (isNew) await finishLayout(folder, disk);
    return { database, journal, files, isWhole };
  } catch (error) {
    files.closeAll();
    await database.close();
    throw error;
  }
}

async function replay(
  folder: string,
  database: Database,
  files: SegmentFiles,
  note: (damage: string) => Promise<void>,
  { disk, log }: RecoveryOptions,
): Promise<Journal> {
  const held = database.checkpoints.at(-1) ?? 0;
  const checkpoint = Math.max(held, (journalsIn(folder)[0]?.first ?? 0) - 1);
  if (checkpoint > held) await note('the database has lost its latest changes');
  const { records, journals, damage } = readJournal(folder, checkpoint, files);
  if (damage) await note(damage);
  if (journals.length === 0 && checkpoint > 0)
    log('the journal was missing: after a crash, the last seconds of changes went with it');

  const last = checkpoint + records.length;
  if (last > held || database.checkpoints.length > 1) {
    for (const file of new Set(records.flatMap((record) => record.files.map(({ file }) => file))))
      await files.sync(file);
    await disk.syncPath(files.folder);
    await database.write(new Map(records.flatMap((record) => record.changes)), last);
  }
  // A journal is always there, as a witness of how far the database had come.
  const reusable = journals.find((file) => file.first === last + 1 && fs.statSync(file.path).size === 0);
  const journal = new Journal(folder, disk, last, reusable?.salt);
  const leftovers = journals.filter((file) => file !== reusable).reverse();
  try {
    // Whatever lies beyond the replay must be gone for good before its numbers are used again.
    for (const file of leftovers) {
      if (damage) fs.renameSync(file.path, `${file.path}.damaged`);
      else await disk.remove(file.path);
    }
    if (leftovers.length > 0) await journal.syncFolder();
  } catch (error) {
    journal.close();
    throw error;
  }
  return journal;
}

function explainOpening(folder: string, error: unknown): unknown {
  if (codeOf(error) === 'STORE_IN_USE') {
    return new YoreError(
      'STORE_IN_USE',
      `the store ${folder} is in use: unmount it first, or choose another with --store`,
    );
  }
  if (codeOf(error) === 'ENOSPC')
    return new YoreError('ENOSPC', `the disk of ${folder} is full: free a few megabytes and try again`);
  return error;
}
