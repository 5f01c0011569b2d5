import fs from 'node:fs';
import path from 'node:path';
import type { Disk } from './disk.js';
import { type Change, encodeRecord, type NamedFile } from './journal-records.js';

/** A journal file is named for the first transaction that it may hold. */
export function journalPath(folder: string, first: number): string {
  return path.join(folder, `journal-${first}`);
}

interface JournalFile {
  readonly first: number;
  readonly fd: number;
  size: number;
  syncedSize: number;
}

/**
 * Where a transaction commits: one write(2), with no thread hop, after which it survives the death of the process.
 * A file is retired once LevelDB holds all of it.
 */
export class Journal {
  /** The number of the last transaction that is known to survive a power cut. */
  synced: number;
  private readonly older: JournalFile[] = [];
  private current: JournalFile;
  private folderSynced = false;

  /** `last` is the number of the last transaction, which LevelDB must hold already. */
  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    public last: number,
  ) {
    this.synced = last;
    this.current = this.begin();
  }

  /** Commits a transaction. If this throws, the transaction has not happened. */
  append(changes: readonly Change[], files: readonly NamedFile[]): void {
    const bytes = encodeRecord({ number: this.last + 1, synced: this.synced, changes, files });
    const file = this.current;
    try {
      this.disk.write(file.fd, bytes, file.size);
    } catch (error) {
      // What was written may be whole, and would then be replayed.
      this.disk.truncate(file.fd, file.size);
      throw error;
    }
    file.size += bytes.length;
    this.last++;
  }

  /** Bytes in the file being appended to. */
  get size(): number {
    return this.current.size;
  }

  /** Syncs what has been appended so far. Must not overlap `retire`. */
  async sync(): Promise<void> {
    const work: Promise<void>[] = [this.syncFolder()];
    for (const file of [...this.older, this.current]) {
      if (file.syncedSize < file.size) work.push(this.disk.syncData(file.fd));
      file.syncedSize = file.size;
    }
    await Promise.all(work);
  }

  /** Makes the names of the journal files durable. */
  async syncFolder(): Promise<void> {
    if (this.folderSynced) return;
    this.folderSynced = true;
    await this.disk.syncPath(this.folder);
  }

  /** Sends later transactions to a new file. */
  rotate(): void {
    if (this.current.size === 0) return;
    const next = this.begin();
    this.older.push(this.current);
    this.current = next;
  }

  /** Removes all files but the newest, oldest first. */
  async retire(): Promise<void> {
    for (const file of this.older.splice(0)) {
      await this.disk.remove(journalPath(this.folder, file.first)).finally(() => fs.closeSync(file.fd));
    }
  }

  close(): void {
    for (const file of [...this.older.splice(0), this.current]) fs.closeSync(file.fd);
  }

  private begin(): JournalFile {
    const first = this.last + 1;
    this.folderSynced = false;
    return { first, fd: this.disk.create(journalPath(this.folder, first)), size: 0, syncedSize: 0 };
  }
}
