import { constants } from 'node:fs';
import { type Contents, EMPTY } from '../../archive/contents.js';
import { type Draft, SMALL_BYTES } from '../../archive/draft.js';
import { findIn } from '../../archive/extents.js';
import { YoreError } from '../../errors.js';
import type { CoalescedWrites } from './coalesced-writes.js';
import type { Caller } from '../file-system.js';
import type { Inodes } from '../records/inodes.js';
import { MAX_FILE_BYTES } from '../limits.js';
import { opensForWriting } from '../modes.js';
import type { Saves } from './saves.js';
import type { Writer, Writers } from './writers.js';

const FALLOC_FL_KEEP_SIZE = 0x01;
const FALLOC_FL_PUNCH_HOLE = 0x02;
const FALLOC_FL_ZERO_RANGE = 0x10;
/** The most that one copy_file_range moves when it cannot share. */
const COPY_BYTES = 4 * 1024 * 1024;

interface Handle {
  readonly ino: number;
  readonly writer?: Writer;
  /** Set for an old version, which has no inode. */
  readonly content?: number;
}

function checkEnd(end: number): void {
  if (end > MAX_FILE_BYTES) throw new YoreError('EFBIG');
}

/** Open files, and everything that is done to a file's bytes. */
export class Handles {
  private readonly open = new Map<number, Handle>();
  private readonly spare: number[] = [];

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
    private readonly saves: Saves,
    private readonly coalescedWrites: CoalescedWrites,
    private readonly writers: Writers,
  ) {}

  openVersion(ino: number, content: number): number {
    return this.add({ ino, content });
  }

  openFile(ino: number, flags: number, caller: Caller, created = false): number {
    const empties = (flags & constants.O_TRUNC) !== 0 && !created;
    if (empties) this.coalescedWrites.flush();
    if (empties) this.writers.replacing(ino);
    if (!opensForWriting(flags)) {
      if (empties) this.resize(ino, 0, caller);
      return this.add({ ino });
    }
    const hadContent = empties && this.inodes.get(ino).size > 0;
    if (empties || created) this.saves.change(ino, true).resize(0);
    const writer = this.writers.open(ino);
    if (empties || created) this.writers.changed(writer, caller, true);
    writer.emptied = hadContent;
    return this.add({ ino, writer });
  }

  flush(handle: number, caller: Caller): void {
    const { writer } = this.get(handle);
    if (writer) this.writers.flush(writer, caller);
  }

  /** Returns the inode that was open. */
  release(handle: number): number {
    const { ino, writer } = this.get(handle);
    this.open.delete(handle);
    this.spare.push(handle);
    if (writer) this.writers.release(writer);
    return ino;
  }

  read(handle: number, offset: number, out: Buffer): number {
    const { draft, content, size } = this.bytesOf(handle);
    const length = Math.max(0, Math.min(out.length, size - offset));
    if (length === 0) return 0;
    const part = length === out.length ? out : out.subarray(0, length);
    if (draft) draft.read(offset, part);
    else this.contents.read(content, offset, part);
    return length;
  }

  write(handle: number, offset: number, data: Buffer, caller: Caller): void {
    checkEnd(offset + data.length);
    if (data.length === 0) return;
    this.contents.store.reserve.claim(data.length);
    const writer = this.writerOf(handle);
    if (offset < this.sizeOf(writer.ino)) this.writers.overwriting(writer, caller);
    if (this.coalescedWrites.write(writer.ino, offset, data)) this.writers.changed(writer, caller);
    else this.change(handle, caller, (draft) => draft.write(offset, data));
  }

  /** With no handle no close will follow, so the change is committed at once. */
  resize(ino: number, size: number, caller: Caller, handle?: number): void {
    checkEnd(size);
    if (handle !== undefined && this.get(handle).writer) {
      if (size < this.sizeOf(ino)) this.writers.discarding(this.writerOf(handle), caller);
      else this.writers.overwriting(this.writerOf(handle), caller);
      return this.change(handle, caller, (draft) => draft.resize(size));
    }
    this.writers.replacing(ino);
    const isOnlyChange = !this.saves.editOf(ino);
    this.saves.change(ino).resize(size);
    const writer = this.writers.open(ino);
    try {
      this.writers.changed(writer, caller);
      this.saves.commit(ino, 'close');
    } catch (error) {
      if (isOnlyChange) this.saves.discardDraft(ino);
      throw error;
    } finally {
      this.writers.release(writer);
    }
  }

  /** Nothing is set aside, since a write never goes where the bytes that it replaces were. */
  allocate(handle: number, offset: number, length: number, mode: number, caller: Caller): void {
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) throw new YoreError('EOPNOTSUPP');
    checkEnd(offset + length);
    const { size } = this.bytesOf(handle);
    const end = mode & FALLOC_FL_KEEP_SIZE ? Math.min(size, offset + length) : offset + length;
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) {
      if (offset < size) this.writers.discarding(this.writerOf(handle), caller);
      if (end > offset)
        this.change(handle, caller, (draft) => draft.place(offset, { node: EMPTY, offset: 0, length: end - offset }));
      return;
    }
    const { free, total } = this.contents.store.reserve.space();
    if (total > 0 && offset + length - Math.max(size, offset) > free) throw new YoreError('ENOSPC');
    if (end > size) this.change(handle, caller, (draft) => draft.resize(end));
  }

  seek(handle: number, offset: number, find: 'data' | 'hole'): number {
    const { draft, content, size } = this.bytesOf(handle);
    if (offset >= 0 && offset < size) {
      const found = draft ? draft.find(offset, find) : findIn(this.contents, content, offset, size, find);
      if (found !== undefined || find === 'hole') return found ?? size;
    }
    throw new YoreError('ENXIO');
  }

  /** Shares the content, unless it is small, or not yet committed. */
  copyRange(from: number, fromOffset: number, to: number, toOffset: number, wanted: number, caller: Caller): number {
    this.coalescedWrites.flush();
    const { draft, content, size } = this.bytesOf(from);
    const length = Math.max(0, Math.min(wanted, size - fromOffset));
    if (length === 0) return 0;
    checkEnd(toOffset + length);
    // The kernel then reads and writes, which can be interrupted while the replay runs.
    if (this.contents.isByOperation(content)) throw new YoreError('EXDEV');
    if (draft || size <= SMALL_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(length, COPY_BYTES));
      this.read(from, fromOffset, bytes);
      this.write(to, toOffset, bytes, caller);
      return bytes.length;
    }
    const writer = this.writerOf(to);
    // This must come before the borrowing: making a version gives back what the file has borrowed.
    if (toOffset < this.sizeOf(writer.ino)) this.writers.overwriting(writer, caller);
    // That version may have replaced the source's content by an equal one, if both handles are of one file.
    const source = this.bytesOf(from).content;
    this.saves.borrow(writer.ino, source);
    this.change(to, caller, (target) => target.place(toOffset, { node: source, offset: fromOffset, length }));
    return length;
  }

  private sizeOf(ino: number): number {
    return this.saves.editOf(ino)?.draft.size ?? this.inodes.get(ino).size;
  }

  private bytesOf(handle: number): { draft?: Draft; content: number; size: number } {
    const { ino, content } = this.get(handle);
    if (content !== undefined) return { content, size: this.contents.length(this.contents.pinned(content)) };
    const draft = this.saves.editOf(ino)?.draft;
    return draft ? { draft, content: EMPTY, size: draft.size } : this.inodes.get(ino);
  }

  private change(handle: number, caller: Caller, edit: (draft: Draft) => void): void {
    const writer = this.writerOf(handle);
    this.coalescedWrites.flush();
    const draft = this.saves.change(writer.ino);
    this.writers.changed(writer, caller);
    edit(draft);
    this.writers.wrote(writer);
  }

  private writerOf(handle: number): Writer {
    const { writer } = this.get(handle);
    if (!writer) throw new YoreError('EBADF');
    return writer;
  }

  private get(handle: number): Handle {
    const found = this.open.get(handle);
    if (!found) throw new YoreError('EBADF');
    return found;
  }

  private add(handle: Handle): number {
    const number = this.spare.pop() ?? this.open.size + 1;
    this.open.set(number, handle);
    return number;
  }
}
