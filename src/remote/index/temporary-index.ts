import { SerialQueue } from '../../async/serial-queue.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import { YoreError } from '../../errors.js';
import { numberKey } from '../../store/keys.js';
import type { Codec } from '../../store/schema.js';
import { IndexDatabase, type Row } from './index-database.js';
import { type Rows, Table } from './table.js';

/** How much an index holds in memory before it spills to disk. Tests and the simulator lower it. */
export const indexBudget = { bytes: 20 * 1024 * 1024 };
/** Once an index has spilled, holding rows back saves little, so it keeps only this share of its budget. */
const SHARE_AFTER_SPILLING = 1 / 8;
/** What a row takes in a Map, besides its characters. */
const ROW_OVERHEAD_BYTES = 72;
const PAGE_ROWS = 1000;
/** Sorts after every byte of a key. */
const ABOVE_ALL = '\u0100';

/** The rows of one table. A row in `recent` hides one in `writing`, which hides one on disk. */
interface Part {
  readonly prefix: string;
  recent: Map<string, string>;
  writing: Map<string, string> | undefined;
  isOnDisk: boolean;
}

/**
 * Tables that last for one task, such as a clone or a collection, and that take a fixed amount of memory however large
 * they grow. A small index never touches the disk. Rows move to disk only in `pause`, so a loop that fills a table must
 * await that.
 *
 * A collection deletes what it does not find here. So once the index has failed or been closed, every call throws.
 */
export class TemporaryIndex {
  private readonly database: IndexDatabase;
  private readonly slicer = new TimeSlicer({ stall: undefined });
  private readonly spills = new SerialQueue();
  private readonly changed = new Set<Part>();
  private tableCount = 0;
  private recentBytes = 0;
  private budget = indexBudget.bytes;
  private failure: Error | undefined;

  /** The index spills into the folder of `store`, or with no store into the system's temporary folder. */
  constructor(store: string | undefined) {
    this.database = new IndexDatabase(store);
  }

  /** A new, empty table. */
  table<T>(codec: Codec<T>): Table<T> {
    return new Table(this.rows(), codec);
  }

  /** A new, empty table of strings. */
  rows(): Rows {
    const part: Part = { prefix: numberKey(this.tableCount++), recent: new Map(), writing: undefined, isOnDisk: false };
    return {
      get: (key) => this.get(part, key),
      set: (key, value) => this.set(part, key, value),
      pages: (prefix) => (part.isOnDisk || part.writing ? this.pagesOnDisk(part, prefix) : this.pages(part, prefix)),
      pause: () => this.pause(),
    };
  }

  /** Spills if the index is over its budget, and shares the thread with other work. Mostly it costs next to nothing. */
  pause(): Promise<void> | undefined {
    this.checkUsable();
    return this.recentBytes > this.budget ? this.spill() : this.slicer.pause();
  }

  /** Removes all that the index has written. It may be called again, and while other calls are under way. */
  async close(): Promise<void> {
    this.failure ??= new YoreError('ECANCELED', "The remote's index has been closed.");
    for (const part of this.changed) part.recent.clear();
    await this.database.remove();
  }

  private get(part: Part, key: string): string | undefined {
    this.checkUsable();
    const value = part.recent.get(key) ?? part.writing?.get(key);
    return value === undefined && part.isOnDisk ? this.database.get(part.prefix + key) : value;
  }

  private set(part: Part, key: string, value: string): void {
    this.checkUsable();
    if (part.recent.size === 0) this.changed.add(part);
    const old = part.recent.get(key);
    this.recentBytes += value.length + (old === undefined ? key.length + ROW_OVERHEAD_BYTES : -old.length);
    part.recent.set(key, value);
  }

  private *pages(part: Part, prefix: string): Generator<Row[]> {
    this.checkUsable();
    const keys = [...part.recent.keys()].filter((key) => key.startsWith(prefix)).sort();
    for (let at = 0; at < keys.length; at += PAGE_ROWS)
      yield keys.slice(at, at + PAGE_ROWS).map((key) => [key, this.get(part, key)!]);
  }

  private async *pagesOnDisk(part: Part, prefix: string): AsyncGenerator<Row[]> {
    if (part.recent.size > 0 || part.writing) await this.spill();
    const start = part.prefix + prefix;
    for (let from = start; ;) {
      this.checkUsable();
      const page = await this.database.page(from, start + ABOVE_ALL, PAGE_ROWS);
      if (page.length === 0) return;
      from = `${page.at(-1)![0]}\0`;
      yield page.map(([key, value]) => [key.slice(part.prefix.length), value]);
    }
  }

  private spill(): Promise<void> {
    return this.spills.run(async () => {
      const parts = [...this.changed];
      this.changed.clear();
      [this.recentBytes, this.budget] = [0, indexBudget.bytes * SHARE_AFTER_SPILLING];
      for (const part of parts) [part.writing, part.recent] = [part.recent, new Map<string, string>()];
      for (const part of parts) {
        this.checkUsable();
        await this.database.write(part.prefix, part.writing!).catch((error: Error) => void (this.failure ??= error));
        [part.writing, part.isOnDisk] = [undefined, true];
      }
      this.checkUsable();
    });
  }

  private checkUsable(): void {
    if (this.failure) throw this.failure;
  }
}
