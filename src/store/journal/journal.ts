import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import type { Disk } from '../disk.js';
import { encodeRecord, type NamedFile, seedAt, type Write } from './records.js';
import type { Key } from '../keys.js';

/** A journal file is named for the first transaction that it may hold, and for the salt of its checksums. */
export interface JournalName {
  readonly path: string;
  readonly first: number;
  readonly salt: number;
}

/** The journal files in a store, oldest first. */
export function journalsIn(folder: string): JournalName[] {
  const journals = fs.readdirSync(folder).flatMap((name) => {
    const [, first, salt] = /^journal-(\d+)-(\d+)$/.exec(name) ?? [];
    return first ? [{ path: path.join(folder, name), first: Number(first), salt: Number(salt) }] : [];
  });
  return journals.sort((a, b) => a.first - b.first);
}

interface JournalFile extends JournalName {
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

  /**
   * `last` is the number of the last transaction, which LevelDB must hold already. `salt` is given to reuse an empty
   * file.
   */
  constructor(
    private readonly folder: string,
    private readonly disk: Disk,
    public last: number,
    salt?: number,
  ) {
    this.synced = last;
    this.current = this.begin(salt);
  }

  /** Commits a transaction, with any `earlier` writes that it does not replace. If this throws, nothing has happened. */
  append(writes: ReadonlyMap<Key, Write>, files: readonly NamedFile[], earlier?: ReadonlyMap<Key, Write>): void {
    const file = this.current;
    const bytes = encodeRecord(this.last + 1, this.synced, writes, files, seedAt(file.salt, file.size), earlier);
    try {
      this.disk.write(file.fd, bytes, file.size);
    } catch (error) {
      // The record may have been written whole, and would then be replayed.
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
      await this.disk.remove(file.path).finally(() => fs.closeSync(file.fd));
    }
  }

  close(): void {
    for (const file of [...this.older.splice(0), this.current]) fs.closeSync(file.fd);
  }

  private begin(salt = randomInt(2 ** 32)): JournalFile {
    const first = this.last + 1;
    const name = { path: path.join(this.folder, `journal-${first}-${salt}`), first, salt };
    this.folderSynced = false;
    return { ...name, fd: this.disk.create(name.path), size: 0, syncedSize: 0 };
  }
}
