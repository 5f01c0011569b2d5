import fs from 'node:fs';
import path from 'node:path';
import { Level } from 'level';
import { codeOf, messageOf, YoreError } from '../../errors.js';
import { crc32 } from '../crc.js';
import { DatabaseFolder } from './folder.js';
import type { Disk } from '../disk.js';
import type { Change } from '../journal/records.js';
import { CHECKPOINT_PREFIX, type Key, keyNumber, numberKey, prefixRange } from '../keys.js';
import type { Parity } from '../parity/parity.js';
import { TableVerifier } from './table-verifier.js';
import { SerialQueue } from '../../async/serial-queue.js';

const SUM_BYTES = 4;
const KEYS_AT_ONCE = 1000;
const INFO_LOG = 'LOG';
const ALWAYS_VERIFIED_BYTES = 64 * 1024 * 1024;
/** A block that was verified within this time is still in the kernel's cache, where the disk cannot harm it. */
const TRUSTED_MS = 10_000;
/** A damaged block mostly shows as a key that is not found, so after a miss only a very recent verification counts. */
const TRUSTED_ON_MISS_MS = 100;
const OPTIONS = {
  keyEncoding: 'buffer',
  valueEncoding: 'buffer',
  // Open tables are mapped, and count towards our memory.
  maxOpenFiles: 74,
  maxFileSize: 1024 * 1024,
  // Of uncompressed blocks. It need only serve neighbouring keys, since records have a cache of their own.
  cacheSize: 2 * 1024 * 1024,
};

/** `level` is classic-level on Node, whose own methods its types leave out. */
type LevelDB = Level<Buffer, Buffer> & { compactRange(start: Buffer, end: Buffer): Promise<void> };

/** The databases open in this process. LevelDB would refuse a second opening, but drop the first one's lock as it did. */
const openFolders = new Set<string>();

/** Identifies a folder regardless of the path that leads to it. The folder need not exist yet. */
function identityOf(folder: string): string {
  const { dev, ino } = fs.statSync(path.dirname(folder), { bigint: true });
  return `${dev}/${ino}/${path.basename(folder)}`;
}

function bytesOf(key: Key): Buffer {
  return Buffer.from(key, 'latin1');
}

function withSum(key: Buffer, value: Buffer): Buffer {
  const stored = Buffer.allocUnsafe(value.length + SUM_BYTES);
  stored.set(value);
  stored.writeUInt32LE(sumOf(key, value), value.length);
  return stored;
}

function sumOf(key: Buffer, value: Buffer): number {
  return crc32(value, crc32(key));
}

export function isSoundValue(key: Buffer, stored: Buffer): boolean {
  const size = stored.length - SUM_BYTES;
  return size >= 0 && stored.readUInt32LE(size) === sumOf(key, stored.subarray(0, size));
}

/**
 * The LevelDB database that checkpoints move the journal's transactions into. LevelDB does not verify its checksums on
 * reads, so each value carries one of ours. It also silently skips bad stretches of its log, so each batch adds a marker
 * key and deletes the previous one: a batch lost from the middle leaves two markers.
 */
export class Database {
  /** The numbers of the transactions that batches ended with, lowest first. A sound database has at most one. */
  checkpoints: number[] = [];
  /** Whether the last run closed the database with nothing left in the journal. */
  wasClosedCleanly = false;
  readonly files: DatabaseFolder;
  private readonly verifier: TableVerifier;
  private db: LevelDB | undefined;
  private identity = '';
  private verifiedAt = -Infinity;
  /**
   * No iterator is open across a write. An iterator holds a snapshot, so a compaction would keep two values of a key.
   * LevelDB 1.20 can split those between two tables, and from then on return the older one.
   */
  private readonly serial = new SerialQueue();

  constructor(
    readonly folder: string,
    private readonly disk: Disk,
    parity?: Parity,
  ) {
    this.files = new DatabaseFolder(folder, disk, parity);
    this.verifier = new TableVerifier(this.files);
  }

  /** Whether an opening has verified every table. */
  get wasVerified(): boolean {
    return this.verifiedAt > -Infinity;
  }

  async open(createIfMissing: boolean): Promise<void> {
    this.identity = identityOf(this.folder);
    if (openFolders.has(this.identity)) throw new YoreError('STORE_IN_USE');
    openFolders.add(this.identity);
    this.wasClosedCleanly = !fs.existsSync(this.files.pathOf(INFO_LOG));
    try {
      this.db = await this.openLevel(createIfMissing).catch(async (error: unknown) => {
        if (codeOf(error) !== 'DAMAGED' || !(await this.files.restoreMissing())) throw error;
        return this.openLevel(createIfMissing);
      });
    } catch (error) {
      openFolders.delete(this.identity);
      throw error;
    }
    this.verifier.forget();
    this.checkpoints = [];
    for await (const keys of this.keys(...prefixRange(CHECKPOINT_PREFIX))) {
      this.checkpoints.push(...keys.map((key) => keyNumber(key, CHECKPOINT_PREFIX.length)));
    }
  }

  get(key: Key): Buffer | undefined {
    this.verifier.verify(key, TRUSTED_MS);
    let value: Buffer | undefined;
    try {
      value = this.lookUp(key);
    } catch (error) {
      if (codeOf(error) !== 'DAMAGED' || !this.verifier.verify(key, 0)) throw error;
      return this.lookUp(key);
    }
    return !value && this.verifier.verify(key, TRUSTED_ON_MISS_MS) ? this.lookUp(key) : value;
  }

  /** Makes the next lookups verify their blocks on the disk again. */
  dropCache(): void {
    this.verifier.forget();
  }

  /** Adds the database's files and their sizes to `sizes`, for parity to cover. */
  listFiles(sizes: Map<string, number>): Promise<void> {
    return this.serial.run(() => this.files.list(sizes));
  }

  /** The last key below `end`. */
  async keyBefore(end: Key): Promise<Key | undefined> {
    await this.verifyForScan(end, end);
    const [key] = await this.scan((db) => db.keys({ lt: bytesOf(end), reverse: true, limit: 1 }).all());
    return key?.toString('latin1');
  }

  /** Throws DAMAGED unless every record passes its checksum, and is found by a lookup as well as by a scan. */
  async verify(): Promise<void> {
    for (let from: Key = '\0'; ;) {
      const range = { gte: bytesOf(from), limit: KEYS_AT_ONCE };
      const last = await this.inOrder(async (db) => {
        const entries = await db.iterator(range).all();
        const bad = entries.find(([key, stored]) => !isSoundValue(key, stored) || !db.getSync(key)?.equals(stored));
        if (bad) throw new YoreError('DAMAGED', `record ${bad[0].toString('hex')} cannot be read`);
        return entries[KEYS_AT_ONCE - 1]?.[0].toString('latin1');
      });
      if (last === undefined) return;
      if (last < from) throw new YoreError('DAMAGED', 'the records are out of order');
      from = `${last}\0`;
    }
  }

  /** Writes values that carry their checksums already. */
  async writeStored(entries: readonly [Buffer, Buffer][]): Promise<void> {
    const puts = entries.map(([key, value]) => ({ type: 'put', key, value }) as const);
    await this.inOrder((db) => db.batch(puts, { sync: true }));
  }

  /** The keys from `start` up to but not including `end`, in batches. No iterator is held in between. */
  async *keys(start: Key, end: Key): AsyncGenerator<Key[]> {
    await this.verifyForScan(start, end);
    for (let from = start; ;) {
      const range = { gte: bytesOf(from), lt: bytesOf(end), limit: KEYS_AT_ONCE };
      const found = await this.scan((db) => db.keys(range).all());
      const keys = found.map((key) => key.toString('latin1'));
      yield keys;
      const last = keys.at(-1);
      if (last === undefined || keys.length < KEYS_AT_ONCE || last < from) return;
      from = `${last}\0`;
    }
  }

  /** Writes the transactions up to number `checkpoint` as one batch, durable on return. After a failure, reopen. */
  async write(changes: Iterable<Change>, checkpoint: number): Promise<void> {
    const batch = this.opened().batch();
    const add = ([key, value]: Change): void => {
      const keyBytes = bytesOf(key);
      if (value) batch.put(keyBytes, withSum(keyBytes, value));
      else batch.del(keyBytes);
    };
    for (const change of changes) add(change);
    for (const old of this.checkpoints) add([CHECKPOINT_PREFIX + numberKey(old), null]);
    add([CHECKPOINT_PREFIX + numberKey(checkpoint), Buffer.alloc(0)]);
    try {
      await this.inOrder(() => this.disk.writeBatch(() => batch.write({ sync: true })));
    } finally {
      await batch.close();
    }
    this.checkpoints = [checkpoint];
    // LevelDB does not sync the name of a log file that it has just begun.
    await this.disk.syncPath(this.folder);
  }

  /** Moves LevelDB's log into a table. */
  async flush(): Promise<void> {
    await this.opened().compactRange(bytesOf('\xff\xff'), bytesOf('\xff\xff'));
  }

  /** Drops deleted and replaced values in a range from the disk. It must not overlap `write`. After a failure, reopen. */
  async compact(start: Key, end: Key): Promise<void> {
    // A compaction would copy damage into a new table, which parity knows nothing of.
    await this.files.verifyTables(start, end);
    await this.flush();
    // LevelDB rewrites its lowest tables only where a higher one overlaps them, so we write a table that spans the range.
    await this.touch([start, end]);
    await this.opened().compactRange(bytesOf(start), bytesOf(end));
    // A table that was being read has outlived the compaction, and is deleted at the next flush.
    await this.serial.ended;
    await this.flush();
    // Only a write tells whether a compaction has failed.
    await this.touch([end]);
  }

  /** The size of LevelDB's own log, which it writes out again as a table when it opens. */
  logBytes(): number {
    return [...this.files.logs().values()].reduce((sum, size) => sum + size, 0);
  }

  /** `isClean` says that the journal is empty. LevelDB's `LOG` is then removed, which tells the next opening so. */
  async close(isClean = false): Promise<void> {
    const db = this.db;
    if (!db) return;
    this.db = undefined;
    try {
      for (const name of isClean ? [`${INFO_LOG}.old`, INFO_LOG] : []) this.disk.removeNow(this.files.pathOf(name));
    } finally {
      await db.close().finally(() => openFolders.delete(this.identity));
    }
  }

  private async openLevel(createIfMissing: boolean): Promise<LevelDB> {
    try {
      if (!createIfMissing) await this.verifyBeforeOpening();
      const db = new Level<Buffer, Buffer>(this.folder, { ...OPTIONS, createIfMissing }) as LevelDB;
      await db.open();
      return db;
    } catch (error) {
      throw explain(error instanceof Error && error.cause ? error.cause : error);
    }
  }

  /**
   * LevelDB can abort the process on a damaged table, so the tables are verified before it opens: always if that is
   * quick, and otherwise if the last run did not end well.
   */
  private async verifyBeforeOpening(): Promise<void> {
    // This opening takes the lock and then fails, having read nothing.
    await new Level(this.folder, { createIfMissing: false, errorIfExists: true }).open().catch((error: Error) => {
      if (codeOf(error.cause) === 'LEVEL_LOCKED') throw error;
    });
    this.files.repairManifestAndLogs();
    if (this.wasClosedCleanly && this.files.tableBytes() > ALWAYS_VERIFIED_BYTES) return;
    await this.files.verifyTables();
    this.verifiedAt = performance.now();
  }

  private lookUp(key: Key): Buffer | undefined {
    const keyBytes = bytesOf(key);
    let stored: Buffer | undefined;
    try {
      stored = this.opened().getSync(keyBytes);
    } catch (error) {
      throw explain(error);
    }
    if (!stored) return undefined;
    if (!isSoundValue(keyBytes, stored))
      throw new YoreError('DAMAGED', `record ${keyBytes.toString('hex')} fails its checksum`);
    return stored.subarray(0, -SUM_BYTES);
  }

  /** Writes keys again as they are, present or absent. */
  private touch(keys: readonly Key[]): Promise<void> {
    return this.inOrder((db) => {
      const changes = keys.map(bytesOf).map((key) => {
        const value = db.getSync(key);
        return value ? ({ type: 'put', key, value } as const) : ({ type: 'del', key } as const);
      });
      return this.disk.writeBatch(() => db.batch(changes, { sync: true }));
    });
  }

  /** An iterator checks no checksums, so a damaged block can make it skip keys, invent them or abort the process. */
  private async verifyForScan(start: Key, end: Key): Promise<void> {
    if (performance.now() - this.verifiedAt >= TRUSTED_ON_MISS_MS) await this.files.verifyTables(start, end);
  }

  /** An iterator also reads blocks beyond its range. If one of those is damaged, it is repaired and the scan repeated. */
  private scan<T>(work: (db: LevelDB) => Promise<T>): Promise<T> {
    return this.inOrder(work).catch(async (error: unknown) => {
      if (codeOf(error) !== 'DAMAGED') throw error;
      await this.files.verifyTables();
      return this.inOrder(work);
    });
  }

  private inOrder<T>(work: (db: LevelDB) => Promise<T>): Promise<T> {
    return this.serial.run(() => work(this.opened())).catch(rethrow);
  }

  private opened(): LevelDB {
    if (!this.db) throw new YoreError('EIO', 'the database is not open');
    return this.db;
  }
}

function rethrow(error: unknown): never {
  throw explain(error);
}

function explain(error: unknown): unknown {
  const message = messageOf(error);
  if (error instanceof YoreError) return error;
  if (codeOf(error) === 'LEVEL_LOCKED') return new YoreError('STORE_IN_USE', message);
  if (/No space left|quota exceeded/i.test(message)) return new YoreError('ENOSPC', message);
  if (/Corruption|No such file|does not exist|\.ldb: Invalid argument|CURRENT: Input\/output error/.test(message))
    return new YoreError('DAMAGED', message);
  return error;
}
