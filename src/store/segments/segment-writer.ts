import fs from 'node:fs';
import { YoreError } from '../../errors.js';
import { crc32 } from '../crc.js';
import { BLOCK_BYTES, blockSeed, type SegmentFiles, SUM_BYTES } from './segment-files.js';

/** A background sync starts after this many unsynced bytes, so that a later fsync has little left to do. */
const WRITE_BEHIND_BYTES = 16 * 1024 * 1024;

/** A segment file that is still being written. */
export class SegmentWriter {
  length = 0;
  private readonly fd: number;
  private readonly sums: number[] = [];
  /** Blocks that were overwritten, whose sums must be worked out again. */
  private readonly stale = new Set<number>();
  private unsynced = 0;

  constructor(
    private readonly files: SegmentFiles,
    readonly file: number,
    private readonly onSyncFailure: (error: unknown) => void,
  ) {
    this.fd = files.disk.create(files.path(file));
  }

  append(bytes: Buffer): void {
    this.files.disk.write(this.fd, bytes, this.length);
    for (let done = 0; done < bytes.length;) {
      const block = Math.floor(this.length / BLOCK_BYTES);
      const part = bytes.subarray(done, done + BLOCK_BYTES - (this.length % BLOCK_BYTES));
      this.sums[block] = crc32(part, this.sums[block] ?? blockSeed(this.file, block));
      done += part.length;
      this.length += part.length;
    }
    this.unsynced += bytes.length;
    if (this.unsynced >= WRITE_BEHIND_BYTES && this.files.writeBehind(this.file, this.fd, this.onSyncFailure))
      this.unsynced = 0;
  }

  /** Replaces bytes that were appended before. */
  overwrite(offset: number, bytes: Buffer): void {
    for (let block = Math.floor(offset / BLOCK_BYTES); block * BLOCK_BYTES < offset + bytes.length; block++) {
      this.stale.add(block);
    }
    this.files.disk.write(this.fd, bytes, offset);
  }

  read(offset: number, out: Buffer): void {
    if (fs.readSync(this.fd, out, 0, out.length, offset) < out.length) {
      throw new YoreError('DAMAGED', `${this.files.path(this.file)} is cut short`);
    }
  }

  /** Writes the checksums. If the transaction that names the file then fails, writing may go on and this be repeated. */
  finish(): void {
    const buffer = Buffer.allocUnsafe(this.stale.size > 0 ? BLOCK_BYTES : 0);
    for (const block of this.stale) {
      const bytes = buffer.subarray(0, this.length - block * BLOCK_BYTES);
      this.read(block * BLOCK_BYTES, bytes);
      this.sums[block] = crc32(bytes, blockSeed(this.file, block));
    }
    this.stale.clear();
    const trailer = Buffer.allocUnsafe(this.sums.length * SUM_BYTES);
    this.sums.forEach((sum, block) => trailer.writeUInt32LE(sum, block * SUM_BYTES));
    this.files.disk.write(this.fd, trailer, this.length);
  }

  /** Resolves once no write-behind is under way, and so once its failure has been reported. */
  async close(): Promise<void> {
    const writing = this.files.writingBehind(this.file);
    if (writing) await writing;
    fs.closeSync(this.fd);
  }
}
