import { decodeRecord, type JournalRecord } from './records.js';
import { type JournalName, journalsIn } from './journal.js';
import { readSalvageable } from '../repair/salvage.js';
import type { SegmentFiles } from '../segments/segment-files.js';

/** A journal file is retired at 32 MiB, or with the one transaction that takes it past that. */
const MOST_JOURNAL_BYTES = 3 * 1024 ** 3;

export interface Replay {
  /** The transactions to apply, in order. */
  readonly records: JournalRecord[];
  /** The journal files found, oldest first. */
  readonly journals: JournalName[];
  /** Set if something is missing that no crash or power cut can explain. */
  readonly damage: string | undefined;
}

/** All sound records in a file, also those that follow a bad stretch. */
function recordsIn({ first, salt }: JournalName, bytes: Buffer): JournalRecord[] {
  const records: JournalRecord[] = [];
  const isExpected = (number: number): boolean => number >= first && number <= first + bytes.length;
  for (let at = 0; at < bytes.length;) {
    const found = decodeRecord(bytes, at, salt, isExpected);
    if (found) records.push(found.record);
    at = found?.end ?? at + 1;
  }
  return records;
}

/**
 * Reads the journal's transactions after transaction `checkpoint`. A power cut can drop any part of what was not synced,
 * from the journal or from a segment file that it names, so the replay stops at the first transaction that is not whole.
 * `knownSynced` is a transaction that is known, from outside the journal, to have been synced.
 */
export function readJournal(folder: string, checkpoint: number, files: SegmentFiles, knownSynced: number): Replay {
  const journals = journalsIn(folder);
  const unreadable: JournalName[] = [];
  const found = journals.flatMap((journal) => {
    const { bytes, isWhole } = readSalvageable(journal.path, MOST_JOURNAL_BYTES);
    if (!isWhole) unreadable.push(journal);
    return recordsIn(journal, bytes);
  });
  const synced = found.reduce((most, record) => Math.max(most, record.synced), knownSynced);

  const records: JournalRecord[] = [];
  for (const record of found) {
    const next = checkpoint + records.length + 1;
    if (record.number < next) continue;
    if (record.number > next) break;
    if (record.number > synced && !record.files.every((segment) => files.isWhole(segment))) break;
    records.push(record);
  }

  let damage: string | undefined;
  if ((journals[0]?.first ?? 0) > checkpoint + 1)
    damage = 'its latest changes are in neither the database nor the journal';
  else if (checkpoint + records.length < synced) damage = 'its journal has lost changes that had been synced';
  // A file has lost nothing if the replay has reached the start of the next one.
  else if (
    unreadable.some(
      (bad) => !journals.some(({ first }) => first > bad.first && first <= checkpoint + records.length + 1),
    )
  )
    damage = 'part of its journal cannot be read from the disk';
  return { records, journals, damage };
}
