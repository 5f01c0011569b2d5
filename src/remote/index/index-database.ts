import { Level } from 'level';
import { SerialQueue } from '../../async/serial-queue.js';
import { messageOf, YoreError } from '../../errors.js';
import { type IndexFolder, makeIndexFolder } from './index-folder.js';

const WRITTEN_AT_ONCE = 2000;
const PAGE_BYTES = 128 * 1024;
const OPTIONS = {
  // Open tables are mapped, and count towards our memory. These are the least values that LevelDB takes.
  maxOpenFiles: 74,
  maxFileSize: 1024 * 1024,
  cacheSize: 1024 * 1024,
  writeBufferSize: 2 * 1024 * 1024,
};

/** A key and its value, each with one byte in each character. */
export type Row = [key: string, value: string];

/** The part of an index that is on disk: a LevelDB in a temporary folder, which is never synced nor opened again. */
export class IndexDatabase {
  private folder: IndexFolder | undefined;
  private db: Level | undefined;
  /** No iterator is open across a write, since LevelDB 1.20 could then go on to return a key's older value. */
  private readonly serial = new SerialQueue();

  constructor(private readonly store: string | undefined) {}

  /** Call it only after a `write` has ended. */
  get(key: string): string | undefined {
    try {
      // classic-level 3.0.0 can cut a string key short if it is not ASCII.
      return this.db!.getSync<Buffer, string>(Buffer.from(key), { keyEncoding: 'buffer' });
    } catch (error) {
      throw this.failure(error);
    }
  }

  /** Writes rows with `prefix` before each key. */
  write(prefix: string, rows: Iterable<Row>): Promise<void> {
    return this.run(async (db) => {
      let batch = db.batch();
      for (const [key, value] of rows) {
        if (batch.put(prefix + key, value).length < WRITTEN_AT_ONCE) continue;
        await batch.write();
        batch = db.batch();
      }
      await batch.write();
    });
  }

  /** The first rows, up to `limit`, whose keys are at least `from` and below `below`. Empty only if there are none. */
  page(from: string, below: string, limit: number): Promise<Row[]> {
    return this.run(async (db) => {
      const options = { gte: from, lt: below, highWaterMarkBytes: PAGE_BYTES };
      const iterator = db.iterator(options);
      return iterator.nextv(limit).finally(() => iterator.close());
    });
  }

  remove(): Promise<void> {
    return this.serial.run(async () => {
      await this.db?.close().catch(() => undefined);
      await this.folder?.remove();
    });
  }

  private run<T>(work: (db: Level) => Promise<T>): Promise<T> {
    return this.serial.run(async () => {
      try {
        if (!this.db) {
          this.folder = await makeIndexFolder(this.store);
          this.db = new Level(this.folder.path, OPTIONS);
          await this.db.open();
        }
        return await work(this.db);
      } catch (error) {
        throw this.failure(error);
      }
    });
  }

  /** The error is never DAMAGED, since nothing is wrong with the remote. */
  private failure(cause: unknown): YoreError {
    const reason = messageOf((cause instanceof Error && cause.cause) || cause);
    const advice = `Make room on that disk${this.store === undefined ? ', or set TMPDIR to a folder on another' : ''}.`;
    const problem = `The remote's index cannot be kept in ${this.folder?.path ?? 'a temporary folder'}: ${reason}`;
    const isFull = /no space|quota/i.test(reason);
    return new YoreError(isFull ? 'ENOSPC' : 'EIO', isFull ? `${problem}\n${advice}` : problem, { cause });
  }
}
