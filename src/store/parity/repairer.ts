import fs from 'node:fs';
import path from 'node:path';
import { codeOf, type Log, messageOf } from '../../errors.js';
import type { Disk } from '../disk.js';
import type { FaultLog } from '../repair/fault-log.js';
import type { Catalog, GroupFile } from './catalog.js';
import { type Chunk, CHUNK_BYTES, readChunkSync, readUnlessFailing, withOpenFile } from './chunks.js';
import { type Block, BLOCK_BYTES, type Group, xorInto } from './group.js';

/** The result of verifying some blocks. It is `damaged` if any of them could not be repaired. */
export type Outcome = 'sound' | 'repaired' | 'damaged';

function worseOf(a: Outcome, b: Outcome): Outcome {
  return a === 'damaged' || b === 'sound' ? a : b;
}

/**
 * Finds bad blocks by their checksums, rebuilds them from parity and writes them back. It is synchronous, so that a
 * read can repair what it meets. It only ever writes bytes that match the checksum taken when the block was covered.
 */
export class Repairer {
  /** How many blocks have been rebuilt so far. */
  repairedBlocks = 0;
  /** Descriptors of pooled tables. LevelDB deletes a table unannounced, and the rest of its pool still needs the bytes. */
  private readonly pinned = new Map<string, number>();
  private readonly syncs = new Set<Promise<void>>();
  /** Files whose repairs could not be written. Each read repairs them again, but the fault is listed only once. */
  private readonly unwritable = new Set<string>();

  constructor(
    private readonly store: string,
    private readonly catalog: Catalog,
    private readonly disk: Disk,
    private readonly faults: FaultLog,
    private readonly log: Log,
  ) {}

  /** Fills `out` from a file, with bad blocks repaired as far as they can be. Returns false if some cannot be read. */
  read(file: string, position: number, out: Buffer): boolean {
    const end = position + out.length;
    const bytes = withOpenFile(this.pathOf(file), (fd) => {
      const chunk = readChunkSync(fd, position, end);
      this.correct(file, chunk);
      return chunk.slice(position, end);
    });
    bytes?.copy(out);
    return bytes !== undefined;
  }

  /** Verifies and repairs the covered part of a file. A missing file is not recreated. */
  repairFile(file: string): Outcome {
    const end = this.catalog.coveredBytes(file);
    let outcome: Outcome = 'sound';
    withOpenFile(this.pathOf(file), (fd) => {
      for (let at = 0; at < end; at += CHUNK_BYTES)
        outcome = worseOf(outcome, this.correct(file, readChunkSync(fd, at, Math.min(end, at + CHUNK_BYTES))));
    });
    return outcome;
  }

  /**
   * Rebuilds a missing file, if it is small enough for its parity to do that. Call it only for a file that should
   * exist.
   */
  recreate(file: string): boolean {
    if (fs.existsSync(this.pathOf(file))) return false;
    for (const group of this.catalog.covering(file)) {
      const header = this.catalog.header(group);
      const blocks = header ? [...header.blocksIn(file, 0, Infinity)] : [];
      const last = blocks.at(-1);
      if (!header || blocks[0]?.position !== 0 || last!.position + last!.length < this.catalog.coveredBytes(file))
        continue;
      if (!blocks.every((block) => this.rebuild(group, header, block))) continue;
      fs.closeSync(this.disk.create(this.pathOf(file)));
      this.syncLater(path.dirname(this.pathOf(file)));
      return this.repairFile(file) === 'repaired';
    }
    return false;
  }

  /** Repairs the bad blocks of a chunk, in the chunk and in its file, and lists the fault. */
  correct(file: string, chunk: Chunk): Outcome {
    const rebuilt = new Map<number, Buffer>();
    const lost = new Map<number, Block>();
    for (const group of this.catalog.covering(file)) {
      const overlaps = group.extents.some((e) => e.file === file && e.start < chunk.end && e.end > chunk.position);
      const header = overlaps ? this.catalog.header(group) : undefined;
      for (const block of header?.blocksIn(file, chunk.position, chunk.end) ?? []) {
        if (header!.isSoundBlock(block, chunk.block(block.position))) continue;
        // The kernel's cache may still hold what the disk has lost.
        const bytes = this.readSound(header!, block) ?? this.rebuild(group, header!, block);
        if (!bytes) lost.set(block.position, block);
        else {
          chunk.patch(block.position, bytes);
          // The rest of the chunk's block may be as bad as this part was, so only the verified bytes are written back.
          if (bytes.length > (rebuilt.get(block.position)?.length ?? 0)) rebuilt.set(block.position, bytes);
          if ((lost.get(block.position)?.length ?? 0) <= block.length) lost.delete(block.position);
        }
      }
    }
    this.repairedBlocks += rebuilt.size;
    if (rebuilt.size > 0) this.writeBack(file, rebuilt);
    if (lost.size > 0) this.faults.add({ file, position: Math.min(...lost.keys()), repaired: false });
    return lost.size > 0 ? 'damaged' : rebuilt.size > 0 ? 'repaired' : 'sound';
  }

  /** Keeps these files open, and closes any others. A file that was deleted before it could be opened is skipped. */
  pin(files: ReadonlySet<string>): void {
    for (const [file, fd] of this.pinned) {
      if (files.has(file)) continue;
      this.pinned.delete(file);
      fs.closeSync(fd);
    }
    for (const file of files) {
      try {
        if (!this.pinned.has(file)) this.pinned.set(file, fs.openSync(this.pathOf(file), 'r'));
      } catch (error) {
        if (codeOf(error) !== 'ENOENT') throw error;
      }
    }
  }

  /** Resolves once the repairs so far are on the disk, or have failed to get there. */
  async whenSynced(): Promise<void> {
    await Promise.all(this.syncs);
  }

  private rebuild(group: GroupFile, header: Group, block: Block): Buffer | undefined {
    const bytes = Buffer.alloc(BLOCK_BYTES);
    const position = header.parityStart + header.stripeOf(block) * BLOCK_BYTES;
    withOpenFile(this.catalog.pathOf(group), (fd) => readUnlessFailing(fd, bytes, position));
    for (const sibling of header.siblingsOf(block)) {
      const other = this.readSound(header, sibling);
      if (!other) return undefined;
      xorInto(bytes, other);
    }
    return header.isSoundBlock(block, bytes) ? bytes.subarray(0, block.length) : undefined;
  }

  private readSound(header: Group, block: Block): Buffer | undefined {
    const bytes = Buffer.alloc(block.length);
    const read = (fd: number): boolean => readUnlessFailing(fd, bytes, block.position) === block.length;
    const pinned = this.pinned.get(block.file);
    const wasRead = withOpenFile(this.pathOf(block.file), read) ?? (pinned !== undefined && read(pinned));
    return wasRead && header.isSoundBlock(block, bytes) ? bytes : undefined;
  }

  private writeBack(file: string, blocks: ReadonlyMap<number, Buffer>): void {
    if (!this.unwritable.has(file)) this.faults.add({ file, position: Math.min(...blocks.keys()), repaired: true });
    try {
      const fd = this.disk.open(this.pathOf(file));
      try {
        for (const [position, bytes] of blocks) this.disk.write(fd, bytes, position);
      } finally {
        fs.closeSync(fd);
      }
      this.syncLater(this.pathOf(file));
    } catch (error) {
      if (!this.unwritable.has(file)) this.log(`the repair of ${file} could not be written: ${messageOf(error)}`);
      this.unwritable.add(file);
    }
  }

  private syncLater(file: string): void {
    const sync: Promise<void> = this.disk
      .syncPath(file)
      .catch((error: unknown) => {
        if (codeOf(error) !== 'ENOENT') this.log(`the repair of ${file} could not be synced: ${messageOf(error)}`);
      })
      .finally(() => this.syncs.delete(sync));
    this.syncs.add(sync);
  }

  private pathOf(file: string): string {
    return path.join(this.store, file);
  }
}
