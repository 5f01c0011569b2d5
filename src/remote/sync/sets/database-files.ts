/** Recognizes a SQLite database and its side files. */
import { unlessUnreadable } from '../../../store/damage.js';
import type { VolumeApi } from '../../../volume/api/volume-api.js';
import type { Name } from '../../../volume/file-system.js';
import { MAX_NAME_BYTES } from '../../../volume/limits.js';
import { isFile } from '../../../volume/modes.js';

/** What SQLite adds to a database's name for the files that hold part of its data. */
export const LOG_SUFFIXES = ['-wal', '-journal'] as const;
/** The same for its index of the write-ahead log, which it rebuilds whenever a database is first opened. */
export const CACHE_SUFFIX = '-shm';
export const LONGEST_SUFFIX = '-journal'.length;

const SIDE_FILE = /(?<=[^/])-(wal|journal|shm)$/;
const SMALLEST_PAGE = 512;
const DATABASE_MAGIC = [Buffer.from('SQLite format 3\0')];
/** An encrypted database has no header of its own to go by, but its logs have. */
const LOG_MAGIC = ['377f0682', '377f0683', 'd9d505f920a163d7'].map((hex) => Buffer.from(hex, 'hex'));

/** The path of the database that `path` would be a side file of, or else `path` itself. */
export function databasePathOf(path: Name): Name {
  return path.replace(SIDE_FILE, '');
}

/** The paths of a database's write-ahead log and rollback journal, as far as such names can exist. */
export function logPathsOf(database: Name): Name[] {
  const nameLength = database.length - database.lastIndexOf('/') - 1;
  return LOG_SUFFIXES.filter(({ length }) => nameLength + length <= MAX_NAME_BYTES).map((suffix) => database + suffix);
}

function sizeOf({ contents }: VolumeApi, content: number): number {
  return unlessUnreadable(() => contents.length(content)) ?? 0;
}

/** Whether a content starts as a database does, or as its logs do. One that cannot be read is judged by its size. */
export function isDatabaseContent(volume: VolumeApi, content: number, role: 'database' | 'log'): boolean {
  const size = sizeOf(volume, content);
  if (size < SMALLEST_PAGE || (role === 'database' && size % SMALLEST_PAGE !== 0)) return false;
  const head = unlessUnreadable(() => volume.contents.bytes(content, 0, DATABASE_MAGIC[0]!.length));
  if (!head) return role === 'database';
  return (role === 'log' ? LOG_MAGIC : DATABASE_MAGIC).some((magic) => magic.equals(head.subarray(0, magic.length)));
}

/** Whether the live file at a path is a database. */
export function isLiveDatabase(volume: VolumeApi, database: Name): boolean {
  const live = volume.trees.find(database);
  if (!live || !isFile(live) || sizeOf(volume, live.content) % SMALLEST_PAGE !== 0) return false;
  if (isDatabaseContent(volume, live.content, 'database')) return true;
  return logPathsOf(database).some((path) => {
    const log = volume.trees.find(path);
    return log !== undefined && isFile(log) && isDatabaseContent(volume, log.content, 'log');
  });
}
