import { invariant, type Log, YoreError } from '../../errors.js';
import type { Committer } from '../journal/committer.js';
import type { Database } from './database.js';
import type { NamedFile, Write } from '../journal/records.js';
import type { Key } from '../keys.js';
import { RecordCache } from './record-cache.js';
import { type Codec, decode, RAW } from '../schema.js';

/**
 * Keys and records, under transactions that read their own writes and nest. A transaction is a synchronous function,
 * so none ever sees part of another.
 */
export class Transactions {
  /** Cells are not cached. */
  private readonly cache: RecordCache;
  private depth = 0;
  private writes = new Map<Key, Write>();
  /** The steps of a rollback: each restores a write that a nested transaction replaced, or is a function to call. */
  private undo: ({ key: Key; write: Write | undefined } | (() => void))[] = [];
  private named: NamedFile[] = [];
  private unnamed: number[] = [];
  /** Whether transactions may reach the journal a moment after they commit. */
  mayWait = false;
  /** How many transactions have changed something. */
  changes = 0;
  /** How many bytes transactions have put into LevelDB. */
  writtenBytes = 0;

  constructor(
    private readonly committer: Committer,
    private readonly database: Database,
    private readonly log: Log,
    cacheBytes?: number,
  ) {
    this.cache = new RecordCache(cacheBytes);
    committer.onWritten = (writes): void =>
      writes.forEach((write, key) => {
        this.writtenBytes += write.bytes;
        this.cache.noteWritten(key, write.codec === RAW ? undefined : (write.record ?? undefined), write.bytes);
      });
  }

  get isOpen(): boolean {
    return this.depth > 0;
  }

  /**
   * Runs `work` and commits its writes, or none of them if it throws. A nested transaction commits with the outermost
   * one. A failed `invariant` is logged and thrown as EIO.
   */
  transact<T>(work: () => T): T {
    const undone = this.undo.length;
    this.depth++;
    try {
      const result = work();
      if (result instanceof Promise) throw new YoreError('EINVAL', 'a transaction must be a synchronous function');
      if (this.depth === 1) this.commit();
      return result;
    } catch (error) {
      for (const undo of this.undo.splice(undone).reverse()) {
        if (typeof undo === 'function') undo();
        else if (undo.write) this.writes.set(undo.key, undo.write);
        else this.writes.delete(undo.key);
      }
      throw error instanceof YoreError && error.code === 'BROKEN_INVARIANT' ? this.reportBug(error) : error;
    } finally {
      if (--this.depth === 0) this.reset();
    }
  }

  get<T>(key: Key, codec: Codec<T>): T | undefined {
    const write = this.writes.get(key) ?? this.committer.find(key);
    if (write) return write.record as T | undefined;
    const cached = this.cache.get(key);
    if (cached !== undefined) return cached as T;
    const bytes = this.database.get(key);
    if (!bytes) return undefined;
    const record = decode(codec, bytes);
    if (codec !== RAW) this.cache.noteRead(key, record as NonNullable<unknown>, bytes.length);
    return record;
  }

  /** Replaces a record, or deletes it if `record` is undefined. Outside a transaction, this is one. */
  put<T>(key: Key, codec: Codec<T>, record: T | undefined): void {
    if (this.depth === 0) return this.putAlone(key, codec, record);
    if (this.depth > 1) this.undo.push({ key, write: this.writes.get(key) });
    this.writes.set(key, { record, codec, bytes: 0 });
  }

  delete(key: Key): void {
    this.put(key, RAW, undefined);
  }

  /** Makes the open transaction depend on a segment file. */
  nameFile(file: NamedFile): void {
    invariant(this.depth > 0, 'a segment file must be named in a transaction');
    this.named.push(file);
    this.undo.push(() => this.named.pop());
  }

  /** Has a segment file removed once the open transaction is durable. */
  unnameFile(file: number): void {
    invariant(this.depth > 0, 'a segment file must be discarded in a transaction');
    this.unnamed.push(file);
    this.undo.push(() => this.unnamed.pop());
  }

  /** Has `undo` called if the open transaction does not commit. */
  onRollback(undo: () => void): void {
    invariant(this.depth > 0, 'there must be a transaction to roll back');
    this.undo.push(undo);
  }

  dropCache(): void {
    this.cache.clear();
  }

  /** A method of its own, since a closure inside `put` would be paid for at every call of `put`. */
  private putAlone<T>(key: Key, codec: Codec<T>, record: T | undefined): void {
    this.transact(() => this.put(key, codec, record));
  }

  /** Logs the error with its stack, and returns the error for the caller. Outer transactions do not log that one again. */
  private reportBug(cause: YoreError): YoreError {
    this.log(`a transaction was rolled back: ${(cause.stack ?? cause.message).replace(/\s*\n\s*/g, ' ')}`);
    return new YoreError('EIO', cause.message, { cause });
  }

  private commit(): void {
    if (this.writes.size === 0) return;
    this.committer.commit(this.writes, this.named, this.unnamed, this.mayWait);
    this.changes++;
  }

  private reset(): void {
    if (this.writes.size > 0) this.writes = new Map();
    if (this.undo.length > 0) [this.undo, this.named, this.unnamed] = [[], [], []];
  }
}
