import fs from 'node:fs';
import { YoreError } from '../../errors.js';
import { crc32 } from '../crc.js';
import { type DatabaseFolder, tableName } from './folder.js';
import type { Key } from '../keys.js';
import { type LiveTable, readTableIndex, type TableIndex, verifyBlock } from './leveldb-files.js';
import { readUnlessFailing, withOpenFile } from '../parity/chunks.js';

/** How often the manifest is looked at for new tables. A table that is younger than this is still in the kernel's cache. */
const MANIFEST_MS = 1000;

interface Table extends LiveTable {
  readonly number: number;
  /** Read when the table is first needed. */
  index?: TableIndex & {
    /** The checksum of all that follows the data: the filter, the index and the footer. */
    readonly tailSum: number;
    /** When each block, and last the tail, was verified. */
    readonly verifiedAt: Float64Array;
  };
}

/** The first index whose key is at least `key`. */
function lowerBound(keys: readonly Key[], key: Key): number {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (keys[middle]! < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * Verifies, and if need be repairs, the blocks that LevelDB is about to read for a key. LevelDB checks no checksum on
 * a lookup, so a damaged block can make it miss a record, return an older one, cache the damage or crash.
 */
export class TableVerifier {
  private tables: Table[] = [];
  private manifestVersion = '';
  private lookedAt = -Infinity;

  constructor(private readonly folder: DatabaseFolder) {}

  /**
   * Blocks that were verified within `trustedMs` are not read again. Returns whether anything was repaired, and
   * throws DAMAGED if it could not be.
   */
  verify(key: Key, trustedMs: number): boolean {
    const now = performance.now();
    if (now - this.lookedAt >= Math.min(MANIFEST_MS, trustedMs)) this.followManifest(now);
    let repaired = false;
    for (const table of this.tables) {
      if (key < table.firstKey || key > table.lastKey || this.isSound(table, key, now, trustedMs)) continue;
      repaired = this.folder.repairTable(table.number);
      if (!repaired || !this.isSound(table, key, now, 0))
        throw new YoreError('DAMAGED', `${this.folder.pathOf(tableName(table.number))} fails its checksum`);
    }
    return repaired;
  }

  /** Forgets all verifications, so that each block is verified again when it is next needed. */
  forget(): void {
    [this.tables, this.manifestVersion, this.lookedAt] = [[], '', -Infinity];
  }

  private followManifest(now: number): void {
    this.lookedAt = now;
    const version = this.folder.manifestVersion();
    if (version === this.manifestVersion) return;
    this.manifestVersion = version;
    const known = new Map(this.tables.map((table) => [table.number, table]));
    this.tables = Array.from(
      this.folder.manifest()?.tables ?? [],
      ([number, table]) => known.get(number) ?? { ...table, number, index: undefined },
    );
  }

  /** A table that has gone counts as sound: LevelDB has replaced it, or else will report it. */
  private isSound(table: Table, key: Key, now: number, trustedMs: number): boolean {
    const { index } = table;
    if (index) {
      const [first, tail] = [lowerBound(index.lastKeys, key), index.lastKeys.length];
      const isTrusted = (block: number): boolean => now - index.verifiedAt[block]! < trustedMs;
      if (isTrusted(first) && isTrusted(tail) && (index.lastKeys[first] !== key || isTrusted(first + 1))) return true;
    }
    const file = this.folder.pathOf(tableName(table.number));
    return withOpenFile(file, (fd) => verifyOnDisk(fd, table, key, now, trustedMs)) ?? true;
  }
}

function verifyOnDisk(fd: number, table: Table, key: Key, now: number, trustedMs: number): boolean {
  // LevelDB maps its tables, and touching a page beyond the end of one would kill the process.
  if (fs.fstatSync(fd).size < table.size) return false;
  const read = (start: number, end: number): Buffer => {
    const bytes = Buffer.allocUnsafe(Math.max(0, Math.min(end, table.size) - start));
    return bytes.subarray(0, readUnlessFailing(fd, bytes, start) ?? 0);
  };
  if (!table.index) {
    const found = readTableIndex(read, table.size);
    if (!found) return false;
    const verifiedAt = new Float64Array(found.starts.length).fill(-Infinity).fill(now, -1);
    table.index = { ...found, tailSum: crc32(read(found.starts.at(-1)!, table.size)), verifiedAt };
  }
  const { lastKeys, starts, tailSum, verifiedAt } = table.index;
  const [first, tail] = [lowerBound(lastKeys, key), lastKeys.length];
  // A key that equals a block's bound may lie in the next block.
  for (const block of [tail, first, lastKeys[first] === key ? first + 1 : first]) {
    if (now - verifiedAt[block]! < trustedMs) continue;
    const bytes = read(starts[block]!, starts[block + 1] ?? table.size);
    if (block === tail ? crc32(bytes) !== tailSum : !verifyBlock(bytes)) return false;
    verifiedAt[block] = now;
  }
  return true;
}
