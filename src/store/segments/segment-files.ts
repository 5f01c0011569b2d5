/**
 * Segments in plain files: the bytes, then a CRC-32 for each block of them. Each CRC is seeded with the file's number
 * and the block's position, so that a sound block at the wrong position fails too.
 */
import fs from 'node:fs';
import path from 'node:path';
import { LRUCache } from 'lru-cache';
import { codeOf, YoreError } from '../../errors.js';
import { crc32 } from '../crc.js';
import type { Disk } from '../disk.js';
import type { NamedFile } from '../journal/records.js';
import { FILES_FOLDER } from '../layout.js';
import { isUnreadable } from '../parity/chunks.js';
import type { Parity } from '../parity/parity.js';

export const BLOCK_BYTES = 32 * 1024;
export const SUM_BYTES = 4;
/** In a shared file each segment follows its length, so that a repair can find the segments whose records are lost. */
export const LENGTH_BYTES = 4;
const OPEN_FILES = 128;
const VERIFY_BYTES = 32 * BLOCK_BYTES;

/** The seed of a block's CRC. `position` is the block's number plus the segment's offset. */
export function blockSeed(file: number, position: number): number {
  return (Math.imul(file, 0x9e3779b1) + position + 1) >>> 0;
}

/** A segment file's path within the store, which is how parity knows it. */
export function segmentFileName(file: number): string {
  return `${FILES_FOLDER}/${file}`;
}

/** The inverse of `segmentFileName`. Undefined for the name of any other file. */
export function segmentFileNumber(name: string): number | undefined {
  return name.startsWith(`${FILES_FOLDER}/`) ? Number(name.slice(FILES_FOLDER.length + 1)) : undefined;
}

type ReadExactly = (file: number, position: number, out: Buffer) => void;

export class SegmentFiles {
  private readonly descriptors = new LRUCache<number, number>({ max: OPEN_FILES, dispose: (fd) => fs.closeSync(fd) });
  private readonly writesBehind = new Map<number, Promise<void>>();
  private readonly block = Buffer.allocUnsafeSlow(BLOCK_BYTES);

  constructor(
    readonly folder: string,
    readonly disk: Disk,
    private readonly parity: Parity,
  ) {}

  path(file: number): string {
    return path.join(this.folder, String(file));
  }

  /** The numbers of all files present. */
  list(): number[] {
    return fs.readdirSync(this.folder).map(Number).filter(Number.isSafeInteger);
  }

  /** Fills `out` from a segment. Throws DAMAGED unless every block touched is sound, or can be repaired from parity. */
  read(segment: NamedFile, offset: number, out: Buffer): void {
    try {
      this.readVerified(segment, offset, out, this.readExactly);
    } catch (error) {
      const name = segmentFileName(segment.file);
      if (codeOf(error) !== 'DAMAGED' || this.parity.catalog.covering(name).length === 0) throw error;
      this.parity.repairer.recreate(name);
      this.descriptors.delete(segment.file);
      this.readVerified(segment, offset, out, (_, position, part) => {
        if (!this.parity.repairer.read(name, position, part)) throw error;
      });
    }
  }

  isWhole(segment: NamedFile): boolean {
    const { length } = segment;
    const buffer = Buffer.allocUnsafe(Math.min(length, VERIFY_BYTES));
    try {
      for (let at = 0; at < length; at += VERIFY_BYTES) this.read(segment, at, buffer.subarray(0, length - at));
      return true;
    } catch (error) {
      if (codeOf(error) === 'DAMAGED') return false;
      throw error;
    }
  }

  /**
   * Starts a background sync of a file, unless one is under way. Returns whether it started one.
   * `onFailure` must be heeded: the kernel reports a failed write-back only once, so a later `sync` may succeed.
   */
  writeBehind(file: number, fd: number, onFailure: (error: unknown) => void): boolean {
    if (this.writesBehind.has(file)) return false;
    const work = this.disk.syncData(fd).catch(onFailure);
    this.writesBehind.set(
      file,
      work.finally(() => this.writesBehind.delete(file)),
    );
    return true;
  }

  /** The write-behind that is under way for a file. It resolves once its failure, if any, has been reported. */
  writingBehind(file: number): Promise<void> | undefined {
    return this.writesBehind.get(file);
  }

  /** A file that has gone missing is damage to its segment alone, and no reason to stop the store. */
  async sync(file: number): Promise<void> {
    await this.disk.syncPath(this.path(file)).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
    });
    await this.writingBehind(file);
  }

  async remove(files: readonly number[]): Promise<void> {
    await this.parity.release(files.map(segmentFileName));
    for (const file of files) {
      this.descriptors.delete(file);
      await this.disk.remove(this.path(file));
    }
  }

  /** Removes a file that no committed transaction names, and that therefore has no parity. Never throws. */
  removeNow(file: number): void {
    this.descriptors.delete(file);
    try {
      this.disk.removeNow(this.path(file));
    } catch {
      // The rollback that called this must go on. The file is overwritten when its number is reused, or swept later.
    }
  }

  /** The length of the segment in a file, if the file is whole. */
  lengthOf(file: number): number {
    const { size } = fs.statSync(this.path(file));
    return Math.max(0, size - SUM_BYTES * Math.ceil(size / (BLOCK_BYTES + SUM_BYTES)));
  }

  /** Drops open descriptors, so that the next reads see what is on the disk now. */
  closeAll(): void {
    this.descriptors.clear();
  }

  private readVerified(
    { file, offset: base, length }: NamedFile,
    offset: number,
    out: Buffer,
    read: ReadExactly,
  ): void {
    const sumMargin = (start: number, end: number, sum: number): number => {
      const margin = this.block.subarray(0, end - start);
      read(file, base + start, margin);
      return crc32(margin, sum);
    };
    const end = offset + out.length;
    const first = Math.floor(offset / BLOCK_BYTES);
    const sums = Buffer.allocUnsafe((Math.ceil(end / BLOCK_BYTES) - first) * SUM_BYTES);
    read(file, base + length + first * SUM_BYTES, sums);
    read(file, base + offset, out);
    for (let block = first, start = first * BLOCK_BYTES; start < end; block++, start += BLOCK_BYTES) {
      const stop = Math.min(start + BLOCK_BYTES, length);
      let sum = blockSeed(file, base + block);
      if (start < offset) sum = sumMargin(start, offset, sum);
      sum = crc32(out.subarray(Math.max(start - offset, 0), stop - offset), sum);
      if (stop > end) sum = sumMargin(end, stop, sum);
      if (sum !== sums.readUInt32LE((block - first) * SUM_BYTES))
        throw this.damage(file, `fails its checksum at byte ${base + start}`);
    }
  }

  private readonly readExactly: ReadExactly = (file, position, out) => {
    let fd = this.descriptors.get(file);
    try {
      if (fd === undefined) this.descriptors.set(file, (fd = fs.openSync(this.path(file), 'r')));
      if (fs.readSync(fd, out, 0, out.length, position) < out.length) throw this.damage(file, 'is cut short');
    } catch (error) {
      if (codeOf(error) === 'ENOENT') throw this.damage(file, 'is missing');
      throw isUnreadable(error) ? this.damage(file, 'cannot be read from the disk') : error;
    }
  };

  private damage(file: number, what: string): YoreError {
    return new YoreError('DAMAGED', `${this.path(file)} ${what}`);
  }
}
