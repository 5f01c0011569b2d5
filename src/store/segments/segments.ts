import { YoreError } from '../../errors.js';
import type { Committer } from '../journal/committer.js';
import { unlessDamaged } from '../damage.js';
import type { Database } from '../database/database.js';
import { CELL_PREFIX, keyNumber, ORPHAN_PREFIX, numberKey, prefixRange } from '../keys.js';
import { bottomOf, type Data } from '../minor.js';
import { NO_BYTES, RAW } from '../schema.js';
import type { SegmentFiles } from './segment-files.js';
import { SegmentWriter } from './segment-writer.js';
import { MOST_SHARED_BYTES, type SharedFile, SharedFiles } from './shared-files.js';
import type { Transactions } from '../database/transactions.js';

/** Up to this size a segment lies in its minor node. */
const TINY_BYTES = 96;
/** Up to this size a segment lies in LevelDB. Beyond it, a write to a plain file is cheaper. */
export const CELL_BYTES = 2048;
/** No shared file is longer. */
const MOST_UNKNOWN_SHARED_BYTES = 32 * 1024 * 1024;
const DISK_BLOCK = 4096;

interface Counters {
  counter(name: string): number;
  count(name: string, change: number): number;
}

function onDisk(length: number): number {
  return Math.ceil(length / DISK_BLOCK) * DISK_BLOCK;
}

/**
 * Makes, reads and discards segments. A file is marked as an orphan from before it is written until a transaction names
 * it, and again when one discards it. Only orphans are removed, so a record lost to damage never costs a file as well.
 */
export class Segments {
  /** About how much has been deleted from LevelDB since the store was opened. */
  freedCellBytes = 0;
  private readonly shared: SharedFiles;
  private readonly closing = new Set<Promise<void>>();

  constructor(
    private readonly transactions: Transactions,
    private readonly committer: Committer,
    private readonly files: SegmentFiles,
    private readonly database: Database,
    private readonly counters: Counters,
  ) {
    this.shared = new SharedFiles(transactions, files, {
      newFile: (): number => counters.count('files', 1),
      resized: (from, to): void => void counters.count('fileBytes', onDisk(to) - onDisk(from)),
      markOrphan: (file): void => this.markOrphan(file),
    });
    committer.onUnnamed = (unnamed): Promise<void> => this.removeOrphans(unnamed);
  }

  /** Stores a copy of `bytes`, wherever suits their size. Call it in the transaction that uses the result. */
  create(bytes: Buffer): Data {
    const { length } = bytes;
    if (length <= TINY_BYTES) return { length, bytes: Buffer.from(bytes) };
    if (length <= CELL_BYTES) {
      const cell = this.counters.count('cells', 1);
      this.transactions.put(CELL_PREFIX + numberKey(cell), RAW, Buffer.from(bytes));
      return { length, cell };
    }
    return this.transactions.transact(() => {
      if (length <= MOST_SHARED_BYTES) return this.shared.append(bytes);
      const writer = this.begin();
      // At once, since the next transaction may give out the same number.
      this.transactions.onRollback(() => this.files.removeNow(writer.file));
      try {
        writer.append(bytes);
        return this.finish(writer);
      } finally {
        this.end(writer);
      }
    });
  }

  /** Starts a segment too large to hold in memory. Call `end` after `finish` has committed, or else `abandon`. */
  begin(): SegmentWriter {
    const file = this.transactions.transact(() => {
      const number = this.counters.count('files', 1);
      this.transactions.put(ORPHAN_PREFIX + numberKey(number), RAW, NO_BYTES);
      return number;
    });
    return new SegmentWriter(this.files, file, (error) => this.committer.failSync(error));
  }

  /** Turns what a writer has written into a segment. Call it in the transaction that uses the result. */
  finish(writer: SegmentWriter): Data {
    const { file, length } = writer;
    writer.finish();
    this.transactions.transact(() => {
      this.transactions.nameFile({ file, offset: 0, length });
      this.transactions.delete(ORPHAN_PREFIX + numberKey(file));
      this.counters.count('fileBytes', onDisk(length));
    });
    return { length, file };
  }

  end(writer: SegmentWriter): void {
    this.track(writer.close());
  }

  abandon(writer: SegmentWriter): void {
    this.track(writer.close().then(() => this.removeOrphans([writer.file])));
  }

  /** Resolves once ended writers have reported any failure. */
  async whenIdle(): Promise<void> {
    await Promise.all(this.closing);
  }

  read(data: Data, offset: number, out: Buffer): void {
    if (data.file)
      return this.files.read({ file: data.file, offset: data.offset ?? 0, length: data.length }, offset, out);
    const bytes = data.cell ? this.transactions.get(CELL_PREFIX + numberKey(data.cell), RAW) : data.bytes;
    if (bytes?.length !== data.length) throw new YoreError('DAMAGED', `segment ${data.cell} is missing`);
    bytes.copy(out, 0, offset, offset + out.length);
  }

  /** Frees the segment that is `data`, or that lies at the bottom of its views. */
  discard(data: Data): void {
    const { cell, file, offset, length } = bottomOf(data);
    if (cell) this.transactions.delete(CELL_PREFIX + numberKey(cell));
    if (cell) this.freedCellBytes += length;
    if (!file) return;
    this.transactions.transact(() => {
      if (offset) return this.shared.discard(file, length);
      this.markOrphan(file);
      this.counters.count('fileBytes', -onDisk(length));
    });
  }

  /** Sends later segments to a new shared file, so that the open one can be removed once its segments are freed. */
  sealShared(): void {
    this.shared.seal();
  }

  /** The sealed shared files. Call it after a checkpoint. */
  sharedFiles(): Promise<Map<number, SharedFile>> {
    return this.shared.list(this.database);
  }

  close(): void {
    this.shared.close();
  }

  /** The numbers of all segment files on the disk. */
  fileNumbers(): number[] {
    return this.files.list();
  }

  /** How much of a file committed transactions have named, and whether more may follow. Undefined for an orphan. */
  namedPart(file: number): { bytes: number; isFinal: boolean } | undefined {
    if (file > this.counters.counter('files') || this.transactions.get(ORPHAN_PREFIX + numberKey(file), RAW))
      return undefined;
    return { bytes: this.shared.recordOf(file)?.size ?? Infinity, isFinal: !this.shared.isOpen(file) };
  }

  fileBytes(): number {
    return this.counters.counter('fileBytes');
  }

  /**
   * Removes the orphans that a crash left. If the counter of files `isTrusted`, a file beyond it was begun by a
   * transaction that never committed, and is removed too. Otherwise that file is kept, and its number is not reused.
   */
  async sweep(isTrusted: boolean): Promise<void> {
    for await (const keys of this.database.keys(...prefixRange(ORPHAN_PREFIX))) {
      // A flipped bit in a key could otherwise have the wrong file removed.
      const marked = keys.filter((key) => unlessDamaged(() => this.transactions.get(key, RAW)));
      await this.removeOrphans(marked.map((key) => keyNumber(key, ORPHAN_PREFIX.length)));
    }
    if (isTrusted) await this.files.remove(this.files.list().filter((file) => file > this.counters.counter('files')));
    const last = this.files.list().reduce((most, file) => Math.max(most, file), 0);
    this.counters.count('files', Math.max(0, last - this.counters.counter('files')));
  }

  /** For a repair: the segments on the disk that are neither among `named` nor orphans. They may not be whole. */
  async strays(named: readonly Data[]): Promise<Data[]> {
    const cells = new Set(named.map(({ cell }) => cell));
    const inFile = new Map<number | undefined, Data[]>();
    for (const data of named) if (!inFile.get(data.file)?.push(data)) inFile.set(data.file, [data]);
    this.shared.seal();
    const strays = this.files.list().flatMap((file) => {
      const known = inFile.get(file) ?? [];
      if (this.transactions.get(ORPHAN_PREFIX + numberKey(file), RAW) || known.some(({ offset }) => !offset)) return [];
      const whole = { file, offset: 0, length: this.files.lengthOf(file) };
      if (known.length > 0 || this.shared.recordOf(file))
        return this.transactions.transact(() => this.shared.recount(file, known));
      const parts =
        whole.length > MOST_UNKNOWN_SHARED_BYTES || this.files.isWhole(whole)
          ? []
          : this.transactions.transact(() => this.shared.recount(file, []));
      return parts.length > 0 ? parts : [whole];
    });
    for await (const keys of this.database.keys(...prefixRange(CELL_PREFIX))) {
      for (const key of keys) {
        const cell = keyNumber(key, CELL_PREFIX.length);
        if (!cells.has(cell)) strays.push({ cell, length: this.transactions.get(key, RAW)?.length ?? 0 });
      }
    }
    return strays;
  }

  private markOrphan(file: number): void {
    this.transactions.put(ORPHAN_PREFIX + numberKey(file), RAW, NO_BYTES);
    this.transactions.unnameFile(file);
  }

  private async removeOrphans(files: readonly number[]): Promise<void> {
    try {
      await this.files.remove(files);
      if (files.length > 0) await this.files.disk.syncPath(this.files.folder);
      this.transactions.transact(() =>
        files.forEach((file) => this.transactions.delete(ORPHAN_PREFIX + numberKey(file))),
      );
    } catch {
      // The marks stay, and the next opening sweeps them.
    }
  }

  private track(work: Promise<void>): void {
    const tracked: Promise<void> = work
      .catch((error: unknown) => void this.committer.failSync(error))
      .finally(() => this.closing.delete(tracked));
    this.closing.add(tracked);
  }
}
