import fs from 'node:fs';
import { invariant } from '../../errors.js';
import { crc32 } from '../crc.js';
import { unlessDamaged } from '../damage.js';
import type { Database } from '../database/database.js';
import { keyNumber, numberKey, prefixRange, SHARED_PREFIX } from '../keys.js';
import type { Data } from '../minor.js';
import { readLimitedSync } from '../../os/read-limited.js';
import { messageCodec } from '../schema.js';
import { BLOCK_BYTES, blockSeed, LENGTH_BYTES, type SegmentFiles, SUM_BYTES } from './segment-files.js';
import type { Transactions } from '../database/transactions.js';

/** The longest segment that shares a file. */
export const MOST_SHARED_BYTES = 512 * 1024;
const FULL_BYTES = 16 * 1024 * 1024;
/** No shared file comes near this. */
const MOST_FILE_BYTES = 4 * FULL_BYTES;

/** See `SharedFile` in format.proto. */
export interface SharedFile {
  readonly size: number;
  readonly liveBytes: number;
}

const SHARED_FILE = messageCodec<SharedFile>('SharedFile');

/** The store's counters and orphan marks, which `SharedFiles` updates in the open transaction. */
export interface FileAccounting {
  newFile(): number;
  resized(from: number, to: number): void;
  markOrphan(file: number): void;
}

function framed(length: number): number {
  return LENGTH_BYTES + length + SUM_BYTES * Math.ceil(length / BLOCK_BYTES);
}

/**
 * Segments of middling size, appended one after another to shared files. That is one write, where LevelDB would copy
 * them many times over, and a file of their own would cost a sync each. A file is removed with its last segment.
 */
export class SharedFiles {
  private current: { file: number; fd: number } | undefined;
  private readonly frame = Buffer.allocUnsafeSlow(framed(MOST_SHARED_BYTES));
  private readonly closeCurrent = (): void => this.close();

  constructor(
    private readonly transactions: Transactions,
    private readonly files: SegmentFiles,
    private readonly accounting: FileAccounting,
  ) {}

  /** Call it in a transaction. */
  append(bytes: Buffer): Data {
    const { frame } = this;
    const { length } = bytes;
    invariant(length > 0 && length <= MOST_SHARED_BYTES, 'a segment in a shared file must fit its frame');
    if (this.current && (this.recordOf(this.current.file)?.size ?? FULL_BYTES) >= FULL_BYTES) this.seal();
    const { file, fd } = this.current ?? this.begin();
    const { size, liveBytes } = this.recordOf(file)!;
    const offset = size + LENGTH_BYTES;
    frame.writeUInt32LE(length, 0);
    frame.set(bytes, LENGTH_BYTES);
    let end = LENGTH_BYTES + length;
    for (let block = 0; block * BLOCK_BYTES < length; block++) {
      const part = length > BLOCK_BYTES ? bytes.subarray(block * BLOCK_BYTES, (block + 1) * BLOCK_BYTES) : bytes;
      end = frame.writeUInt32LE(crc32(part, blockSeed(file, offset + block)), end);
    }
    // No offset is written twice: after a power cut, a segment that was rolled back could pass for the one after it.
    this.transactions.onRollback(this.closeCurrent);
    this.files.disk.write(fd, frame.subarray(0, end), size);
    this.set(file, { size: size + end, liveBytes: liveBytes + end }, size);
    this.transactions.nameFile({ file, offset, length });
    return { length, file, offset };
  }

  discard(file: number, length: number): void {
    const record = this.recordOf(file);
    if (!record) return;
    const liveBytes = record.liveBytes - framed(length);
    // Only the open file's record is known to be exact. That of a sealed file may be stale after damage.
    invariant(liveBytes >= 0 || !this.isOpen(file), 'a shared file must not lose more bytes than are live in it');
    this.set(file, { size: record.size, liveBytes: Math.max(0, liveBytes) }, record.size);
  }

  /** Whether segments are still being appended to a file. */
  isOpen(file: number): boolean {
    return file === this.current?.file;
  }

  /** Sends later segments to a new file. */
  seal(): void {
    const file = this.current?.file;
    this.close();
    if (file !== undefined) this.transactions.transact(() => this.dropIfEmpty(file));
  }

  close(): void {
    if (this.current) fs.closeSync(this.current.fd);
    this.current = undefined;
  }

  /** The sealed files that have live bytes. Those that have none are marked as orphans. */
  async list(database: Database): Promise<Map<number, SharedFile>> {
    const found = new Map<number, SharedFile>();
    for await (const keys of database.keys(...prefixRange(SHARED_PREFIX))) {
      for (const file of keys.map((key) => keyNumber(key, SHARED_PREFIX.length))) {
        this.transactions.transact(() => this.dropIfEmpty(file));
        const record = this.recordOf(file);
        // What a failed or lost transaction appended is dead too.
        const size = fs.statSync(this.files.path(file), { throwIfNoEntry: false })?.size ?? 0;
        if (record && file !== this.current?.file)
          found.set(file, { size: Math.max(size, record.size), liveBytes: record.liveBytes });
      }
    }
    return found;
  }

  /**
   * For a repair: sets a file's record from the segments that are `named` in it. If their total differs from the
   * record's, also scans the file for sound segments that are not named, counts them as live, and returns them.
   */
  recount(file: number, named: readonly Data[]): Data[] {
    const total = (segments: readonly Data[]): number => segments.reduce((sum, { length }) => sum + framed(length), 0);
    const record = this.recordOf(file);
    const bytes = readLimitedSync(this.files.path(file), MOST_FILE_BYTES);
    const strays: Data[] = [];
    for (
      let at = 0;
      record?.liveBytes !== total(named) && at + LENGTH_BYTES <= bytes.length;
      at += framed(bytes.readUInt32LE(at))
    ) {
      const segment = { file, offset: at + LENGTH_BYTES, length: bytes.readUInt32LE(at) };
      if (segment.length === 0 || segment.length > MOST_SHARED_BYTES) break;
      if (!named.some(({ offset }) => offset === segment.offset) && this.files.isWhole(segment)) strays.push(segment);
    }
    if (record || named.length + strays.length > 0)
      this.set(file, { size: bytes.length, liveBytes: total(named) + total(strays) }, record?.size ?? 0);
    return strays;
  }

  recordOf(file: number): SharedFile | undefined {
    return unlessDamaged(() => this.transactions.get(SHARED_PREFIX + numberKey(file), SHARED_FILE));
  }

  private dropIfEmpty(file: number): void {
    const record = this.recordOf(file);
    if (record?.liveBytes === 0) this.set(file, record, record.size);
  }

  private set(file: number, record: SharedFile, oldSize: number): void {
    // A repair can find a sealed file cut short, with segments named beyond its end.
    invariant(record.liveBytes <= record.size || !this.isOpen(file), 'the live bytes of a shared file must fit in it');
    const isOrphan = record.liveBytes === 0 && file !== this.current?.file;
    this.transactions.put(SHARED_PREFIX + numberKey(file), SHARED_FILE, isOrphan ? undefined : record);
    this.accounting.resized(oldSize, isOrphan ? 0 : record.size);
    if (isOrphan) this.accounting.markOrphan(file);
  }

  private begin(): { file: number; fd: number } {
    const file = this.accounting.newFile();
    const current = (this.current = { file, fd: this.files.disk.create(this.files.path(file)) });
    this.transactions.onRollback(() => {
      if (this.current === current) this.close();
      this.files.removeNow(file);
    });
    this.set(file, { size: 0, liveBytes: 0 }, 0);
    return current;
  }
}
