/** Notes damage to the database or the journal, and rescues what can still be read. No stored data is deleted here. */
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from '../crc.js';
import { MOST_DATABASE_FILE_BYTES } from '../database/folder.js';
import { Database, isSoundValue } from '../database/database.js';
import type { Disk } from '../disk.js';
import { DATABASE_FOLDER } from '../layout.js';
import { logEntries, type RawEntry, tableEntries } from '../database/leveldb-files.js';
import { CHUNK_BYTES, isUnreadable, readChunkSync, withOpenFile } from '../parity/chunks.js';
import { readLimitedSync } from '../../os/read-limited.js';

const DAMAGE_FILE = 'damaged';
const UNREADABLE_DAMAGE = 'its list of damage cannot be read from the disk';
const MOST_DAMAGE_BYTES = 1024 * 1024;
const BATCH_BYTES = 4 * 1024 * 1024;
/** How many entries one pass of a rebuild handles. Their keys go into a Map, which holds at most 2^24. */
const ENTRIES_AT_ONCE = 4_000_000;

/** The damage that has been noted in a store and not yet repaired, a line each. */
export function notedDamage(folder: string): string[] {
  const file = path.join(folder, DAMAGE_FILE);
  if (!fs.existsSync(file)) return [];
  const { bytes, isWhole } = readSalvageable(file, MOST_DAMAGE_BYTES);
  return isWhole ? bytes.toString().trimEnd().split('\n') : [UNREADABLE_DAMAGE];
}

export async function noteDamage(folder: string, damage: string, disk: Disk): Promise<void> {
  const line = damage.replace(/\s+/g, ' ');
  if (notedDamage(folder).some((noted) => noted === line || noted === UNREADABLE_DAMAGE)) return;
  disk.append(path.join(folder, DAMAGE_FILE), Buffer.from(`${line}\n`));
  await disk.syncPath(path.join(folder, DAMAGE_FILE));
  await disk.syncPath(folder);
}

export function clearDamage(folder: string, disk: Disk): void {
  disk.removeNow(path.join(folder, DAMAGE_FILE));
}

/** The copies of damaged parts that were set aside in a store. */
export function setAside(folder: string): string[] {
  return fs
    .readdirSync(folder)
    .filter((name) => /\.damaged(-\d+)?$/.test(name))
    .map((name) => path.join(folder, name));
}

/** A file's bytes, with zeros for the blocks that the disk cannot read. `isWhole` says that there were no such blocks. */
export function readSalvageable(file: string, limit: number): { bytes: Buffer; isWhole: boolean } {
  try {
    return { bytes: readLimitedSync(file, limit), isWhole: true };
  } catch (error) {
    if (!isUnreadable(error)) throw error;
    return withOpenFile(file, (fd) => {
      const { size } = fs.fstatSync(fd);
      const bytes = Buffer.alloc(size);
      for (let at = 0; at < size; at += CHUNK_BYTES)
        readChunkSync(fd, at, Math.min(size, at + CHUNK_BYTES))
          .padded()
          .copy(bytes, at);
      return { bytes, isWhole: false };
    })!;
  }
}

function* entriesIn(folder: string): Generator<RawEntry> {
  for (const name of fs.existsSync(folder) ? fs.readdirSync(folder) : []) {
    const read = name.endsWith('.ldb') ? tableEntries : name.endsWith('.log') ? logEntries : undefined;
    if (read) yield* read(readSalvageable(path.join(folder, name), MOST_DATABASE_FILE_BYTES).bytes);
  }
}

/** Splits the entries into parts of about `atOnce` each. All the entries of one key are in the same part. */
function partsOf(folder: string, atOnce: number): (() => Generator<RawEntry>)[] {
  let count = 0;
  for (const entries = entriesIn(folder); !entries.next().done;) count++;
  const length = Math.ceil(count / atOnce);
  return Array.from(
    { length },
    (_, part) =>
      function* (): Generator<RawEntry> {
        for (const entry of entriesIn(folder)) if (crc32(entry.key) % length === part) yield entry;
      },
  );
}

async function copySound(entries: () => Iterable<RawEntry>, to: Database): Promise<void> {
  // A damaged value still hides older ones: missing is better than stale.
  const newest = new Map<string, number>();
  for (const { key, sequence } of entries()) {
    const text = key.toString('latin1');
    newest.set(text, Math.max(sequence, newest.get(text) ?? 0));
  }
  const batch: [Buffer, Buffer][] = [];
  let bytes = 0;
  for (const { key, sequence, value } of entries()) {
    if (!value || newest.get(key.toString('latin1')) !== sequence || !isSoundValue(key, value)) continue;
    batch.push([key, value]);
    if ((bytes += value.length + 100) < BATCH_BYTES) continue;
    await to.writeStored(batch.splice(0));
    bytes = 0;
  }
  await to.writeStored(batch);
}

/** Replaces the database with a new one that holds all its sound records. The old one is kept as `db.damaged-TIME`. */
export async function rebuildDatabase(folder: string, disk: Disk, atOnce = ENTRIES_AT_ONCE): Promise<void> {
  const current = path.join(folder, DATABASE_FOLDER);
  const fresh = new Database(`${current}.new`, disk);
  // If only `db.new` exists, a rebuild was interrupted between its two renames, and only the second is left to do.
  if (fs.existsSync(current) || !fs.existsSync(fresh.folder)) {
    disk.removeFolder(fresh.folder);
    await fresh.open(true);
    try {
      for (const part of partsOf(current, atOnce)) await copySound(part, fresh);
    } finally {
      await fresh.close();
    }
    await disk.syncPath(fresh.folder);
    if (fs.existsSync(current)) disk.rename(current, `${current}.damaged-${Date.now()}`);
  }
  disk.rename(fresh.folder, current);
  await disk.syncPath(folder);
}
