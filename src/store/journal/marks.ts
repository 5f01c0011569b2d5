/**
 * Two small files beside the journal, by which a recovery detects that the journal has been emptied, cut or removed.
 * Neither is ever synced, so either may be missing or behind. Neither ever claims more than is on the disk.
 */
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from '../crc.js';
import type { Disk } from '../disk.js';
import { readLimitedSync } from '../../os/read-limited.js';

/** Holds a checksum, and the number of the last transaction that an fsync has covered. */
const SYNCED_FILE = 'synced';
/** An empty file that says that the store was closed with nothing in its journal. */
const CLOSED_FILE = 'closed';
const [SUM_BYTES, NUMBER_BYTES] = [4, 6];

export class JournalMarks {
  private readonly syncedPath: string;
  private readonly closedPath: string;
  private fd: number | undefined;

  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
  ) {
    this.syncedPath = path.join(folder, SYNCED_FILE);
    this.closedPath = path.join(folder, CLOSED_FILE);
  }

  wasClosedCleanly(): boolean {
    return fs.existsSync(this.closedPath);
  }

  /** The last transaction that the last run is known to have synced, or 0 if the mark is missing or damaged. */
  lastSynced(): number {
    try {
      const bytes = readLimitedSync(this.syncedPath, SUM_BYTES + NUMBER_BYTES);
      const isSound = bytes.readUInt32LE(0) === crc32(bytes.subarray(SUM_BYTES));
      return isSound ? bytes.readUIntLE(SUM_BYTES, NUMBER_BYTES) : 0;
    } catch {
      return 0;
    }
  }

  /** Ends a recovery. The journal's first sync covers the folder, and so the removal of `closed`. */
  async clear(): Promise<void> {
    if (this.wasClosedCleanly()) await this.disk.remove(this.closedPath);
    if (!fs.existsSync(this.syncedPath)) return;
    // After a loss, transaction numbers are used again, so the old number must not come back.
    await this.disk.remove(this.syncedPath);
    await this.disk.syncPath(this.folder);
  }

  /** Call it once all transactions up to `number` survive a power cut. */
  markSynced(number: number): void {
    const bytes = Buffer.alloc(SUM_BYTES + NUMBER_BYTES);
    bytes.writeUIntLE(number, SUM_BYTES, NUMBER_BYTES);
    bytes.writeUInt32LE(crc32(bytes.subarray(SUM_BYTES)), 0);
    try {
      this.disk.write((this.fd ??= this.disk.create(this.syncedPath)), bytes, 0);
    } catch {
      // The sync has succeeded all the same.
    }
  }

  /** Call it while the store is still locked. `isClean` says that the journal is empty. It never rejects. */
  async close(isClean: boolean): Promise<void> {
    try {
      if (this.fd !== undefined) fs.closeSync(this.fd);
      if (isClean) fs.closeSync(this.disk.create(this.closedPath));
      if (isClean && this.fd !== undefined) await this.disk.remove(this.syncedPath);
    } catch {
      // Without the marks, the next opening relies on the journal alone.
    }
    this.fd = undefined;
  }
}
