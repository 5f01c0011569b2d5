import { LRUCache } from 'lru-cache';
import { YoreError } from '../errors.js';
import type { Committer } from './committer.js';
import type { Change, NamedFile } from './journal-records.js';
import type { Key } from './keys.js';
import type { Codec } from './schema.js';

const CACHE_BYTES = 48 * 1024 * 1024;
/** A decoded record takes about this much memory, and twice its encoded size besides. */
const RECORD_OVERHEAD = 500;

/** For values that are bytes already. They are not cached. */
export const RAW: Codec<Buffer> = { encode: (bytes) => bytes, decode: (bytes) => bytes };

interface Write {
  /** Undefined for a deletion. */
  readonly record: unknown;
  readonly codec: Codec<unknown>;
}

/**
 * Keys and records, under transactions that read their own writes and nest. A transaction is a synchronous function,
 * so none ever sees part of another.
 */
export class Table {
  private readonly cache = new LRUCache<Key, NonNullable<unknown>>({ maxSize: CACHE_BYTES });
  private depth = 0;
  private readonly writes = new Map<Key, Write>();
  /** What the writes of nested transactions replaced. */
  private readonly undo: [Key, Write | undefined][] = [];
  private readonly named: NamedFile[] = [];
  private readonly unnamed: number[] = [];
  private readonly rollbacks: (() => void)[] = [];
  /** How many transactions have changed something. */
  changes = 0;
  /** How many bytes they wrote. */
  writtenBytes = 0;

  constructor(private readonly committer: Committer) {}

  /** Runs `work` and commits its writes, or none of them if it throws. Inside another transaction, it commits with that. */
  transact<T>(work: () => T): T {
    const marks = [this.undo.length, this.named.length, this.unnamed.length, this.rollbacks.length] as const;
    this.depth++;
    try {
      const result = work();
      if (result instanceof Promise) throw new YoreError('EINVAL', 'a transaction must be a synchronous function');
      if (this.depth === 1) this.commit();
      return result;
    } catch (error) {
      for (const [key, write] of this.undo.splice(marks[0]).reverse()) {
        if (write) this.writes.set(key, write);
        else this.writes.delete(key);
      }
      this.named.length = marks[1];
      this.unnamed.length = marks[2];
      for (const rollback of this.rollbacks.splice(marks[3])) rollback();
      throw error;
    } finally {
      if (--this.depth === 0) {
        this.writes.clear();
        this.undo.length = this.named.length = this.unnamed.length = this.rollbacks.length = 0;
      }
    }
  }

  get<T>(key: Key, codec: Codec<T>): T | undefined {
    const write = this.writes.get(key);
    if (write) return write.record as T | undefined;
    const cached = this.cache.get(key);
    if (cached !== undefined) return cached as T;
    const bytes = this.committer.get(key);
    if (!bytes) return undefined;
    const record = codec.decode(bytes);
    this.remember(key, { record, codec }, bytes);
    return record;
  }

  /** Replaces a record, or deletes it if `record` is undefined. Outside a transaction, this is one. */
  put<T>(key: Key, codec: Codec<T>, record: T | undefined): void {
    if (this.depth === 0) return this.transact(() => this.put(key, codec, record));
    if (this.depth > 1) this.undo.push([key, this.writes.get(key)]);
    this.writes.set(key, { record, codec });
  }

  delete(key: Key): void {
    this.put(key, RAW, undefined);
  }

  /** Makes the open transaction depend on a segment file. */
  nameFile(file: NamedFile): void {
    this.named.push(file);
  }

  /** Has a segment file removed once the open transaction is durable. */
  unnameFile(file: number): void {
    this.unnamed.push(file);
  }

  /** Has `undo` called if the open transaction does not commit. */
  onRollback(undo: () => void): void {
    this.rollbacks.push(undo);
  }

  dropCache(): void {
    this.cache.clear();
  }

  private commit(): void {
    if (this.writes.size === 0) return;
    const changes: Change[] = [];
    for (const [key, { record, codec }] of this.writes)
      changes.push([key, record === undefined ? null : codec.encode(record)]);
    this.committer.commit(changes, this.named, this.unnamed);
    this.changes++;
    for (const [, value] of changes) this.writtenBytes += value?.length ?? 0;
    let index = 0;
    for (const [key, write] of this.writes) this.remember(key, write, changes[index++]?.[1]);
  }

  private remember(key: Key, { record, codec }: Write, bytes: Buffer | null | undefined): void {
    if (!bytes || codec === RAW) this.cache.delete(key);
    else this.cache.set(key, record as NonNullable<unknown>, { size: RECORD_OVERHEAD + 2 * bytes.length });
  }
}
