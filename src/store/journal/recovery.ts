import fs from 'node:fs';
import path from 'node:path';
import { codeOf, type Log, messageOf, YoreError } from '../../errors.js';
import { Database } from '../database/database.js';
import type { Disk } from '../disk.js';
import { FORMAT, FORMAT_FILE, type StatedFormat, writeFormat, writeFormatName } from '../format-file.js';
import { JournalMarks } from './marks.js';
import { Journal, journalsIn } from './journal.js';
import { DATABASE_FOLDER, FILES_FOLDER, finishLayout, prepareLayout } from '../layout.js';
import { Parity } from '../parity/parity.js';
import { readJournal } from './read.js';
import { noteDamage, rebuildDatabase } from '../repair/salvage.js';
import { SegmentFiles } from '../segments/segment-files.js';

const LOST_JOURNAL = 'its journal is missing, and with it any changes of the last seconds before a crash';

export interface RecoveryOptions {
  readonly create: boolean;
  /** Rebuild the database from its sound records, even if LevelDB would open it. */
  readonly rebuild: boolean;
  /** Leave a store of an earlier format at that format. */
  readonly readOnly: boolean;
  readonly disk: Disk;
  readonly log: Log;
}

/** The pieces of an open store, with everything that was committed now in the database. */
export interface Recovered {
  readonly database: Database;
  readonly journal: Journal;
  readonly marks: JournalMarks;
  readonly files: SegmentFiles;
  readonly parity: Parity;
  readonly format: number;
  /** Whether the database was verified and a journal found, so that no committed record can be missing unnoticed. */
  readonly isWhole: boolean;
}

/** Opens a store's folder and replays its journal. It can be cut short at any point and run again. */
export async function recover(folder: string, options: RecoveryOptions): Promise<Recovered> {
  const { disk } = options;
  const stated = await prepareLayout(folder, options.create, disk);
  const isNew = stated === 'new';
  const parity = new Parity(folder, disk, options.log);
  const files = new SegmentFiles(path.join(folder, FILES_FOLDER), disk, parity);
  disk.makeFolder(files.folder);
  const database = new Database(path.join(folder, DATABASE_FOLDER), disk, parity);
  const marks = new JournalMarks(folder, disk);
  const note = async (damage: string): Promise<void> => {
    options.log(`the store is damaged, and read-only until it is repaired: ${damage}`);
    await noteDamage(folder, damage, disk);
  };
  try {
    parity.load();
    // The parity of these missing files must be removed: LevelDB may reuse their names, if its folder was put back from
    // a copy.
    const absent = database.files.coveredFiles('gone');
    const unreadable = await database.open(isNew).catch((error: unknown) => {
      if (codeOf(error) !== 'DAMAGED') throw explainOpening(folder, error);
      return messageOf(error);
    });
    // The store is locked only now, so another process may have changed its parity.
    parity.load();
    const hasJournal = journalsIn(folder).length > 0;
    // The first release left no mark at its close.
    const wasClean = isNew || (stated.number < FORMAT ? database.wasClosedCleanly : marks.wasClosedCleanly());
    if (!hasJournal && !wasClean) await note(LOST_JOURNAL);
    if (unreadable) await note(unreadable);
    if (unreadable || options.rebuild) {
      database.files.repairAll();
      // The new database uses the old one's file names again.
      await parity.release(database.files.coveredFiles('all'));
      await database.close();
      await rebuildDatabase(folder, disk);
      await database.open(false);
    } else await parity.release(absent);
    if (database.checkpoints.length > 1) await note('the database has lost some changes');
    const format = isNew ? FORMAT : await updateFormat(folder, stated, parity, options);
    const journal = await replay(folder, { database, files, marks }, note, options);
    if (isNew) await finishLayout(folder, disk);
    return { database, journal, marks, files, parity, format, isWhole: database.wasVerified && hasJournal };
  } catch (error) {
    files.closeAll();
    await parity.close();
    await database.close();
    throw error;
  }
}

/**
 * Migrates a store that is opened for writing, repairs a damaged `format`, and returns the format. Format 2 only adds to
 * format 1, so the whole migration is one rename, which keeps the first release out from then on.
 */
async function updateFormat(
  folder: string,
  { number, isDamaged }: StatedFormat,
  { faults }: Parity,
  { disk, log, readOnly }: RecoveryOptions,
): Promise<number> {
  if (number < FORMAT && readOnly) return number;
  if (number < FORMAT) {
    await writeFormat(folder, disk).catch((error: unknown) => {
      throw explainOpening(folder, error);
    });
    return FORMAT;
  }
  try {
    await (isDamaged ? writeFormat(folder, disk) : writeFormatName(folder, disk));
    if (isDamaged) faults.add({ file: FORMAT_FILE, position: 0, repaired: true });
  } catch (error) {
    log(`${path.join(folder, FORMAT_FILE)} could not be written again: ${messageOf(error)}`);
  }
  return FORMAT;
}

async function replay(
  folder: string,
  { database, files, marks }: Pick<Recovered, 'database' | 'files' | 'marks'>,
  note: (damage: string) => Promise<void>,
  { disk }: RecoveryOptions,
): Promise<Journal> {
  const held = database.checkpoints.at(-1) ?? 0;
  const checkpoint = Math.max(held, (journalsIn(folder)[0]?.first ?? 0) - 1);
  if (checkpoint > held) await note('the database has lost its latest changes');
  // A journal that is missing altogether has been reported already.
  const knownSynced = journalsIn(folder).length > 0 ? marks.lastSynced() : 0;
  const { records, journals, damage } = readJournal(folder, checkpoint, files, knownSynced);
  if (damage) await note(damage);

  const last = checkpoint + records.length;
  if (last > held || database.checkpoints.length > 1) {
    for (const file of new Set(records.flatMap((record) => record.files.map(({ file }) => file))))
      await files.sync(file);
    await disk.syncPath(files.folder);
    await database.write(new Map(records.flatMap((record) => record.changes)), last);
  }
  // A journal file must always exist, because its name records how far the database had come.
  const reusable = journals.find((file) => file.first === last + 1 && fs.statSync(file.path).size === 0);
  const journal = new Journal(folder, disk, last, reusable?.salt);
  const leftovers = journals.filter((file) => file !== reusable).reverse();
  try {
    // No power cut may leave the store with no journal, which would count as damage.
    if (!reusable || leftovers.length > 0) await disk.syncPath(folder);
    // Transactions that were not replayed must be durably gone before their numbers are used again.
    for (const file of leftovers) {
      if (damage) disk.rename(file.path, `${file.path}.damaged`);
      else await disk.remove(file.path);
    }
    if (leftovers.length > 0) await journal.syncFolder();
    await marks.clear();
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
