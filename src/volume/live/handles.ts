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
/** The most bytes that one copy_file_range call copies when it cannot share the source's content. */
const COPY_BYTES = 4 * 1024 * 1024;

interface Handle {
  readonly ino: number;
  /** Set if the handle was opened for writing. */
  readonly writer?: Writer;
  /** Set for an old version under `.versions`, which has no stored inode to name its content. */
  readonly content?: number;
  /** Set if a live file was opened only for reading: the thread that did so, or 0 where the driver is not told. */
  readonly reader?: number;
}

function checkEnd(end: number): void {
  if (end > MAX_FILE_BYTES) throw new YoreError('EFBIG');
}

/**
 * The table of open file handles, and the calls that read or change a file's bytes. A change goes into the file's
 * draft, which `Saves` holds, and is reported to `Writers`, which decides when the draft becomes a version.
 */
export class Handles {
  private readonly open = new Map<number, Handle>();
  private readonly freeNumbers: number[] = [];

  constructor(
    private readonly inodes: Inodes,
    private readonly contents: Contents,
    private readonly saves: Saves,
    private readonly coalescedWrites: CoalescedWrites,
    private readonly writers: Writers,
  ) {}

  /** Whether any handle is of this inode. It looks at each handle, so that opening a file costs nothing more. */
  isOpen(ino: number): boolean {
    for (const handle of this.open.values()) if (handle.ino === ino) return true;
    return false;
  }

  /** The live files that are open for reading, each with the threads that opened it. A mapping keeps a file open. */
  readers(): Map<number, Set<number>> {
    const readers = new Map<number, Set<number>>();
    for (const { ino, reader } of this.open.values())
      if (reader !== undefined) readers.set(ino, (readers.get(ino) ?? new Set<number>()).add(reader));
    return readers;
  }

  openVersion(ino: number, content: number): number {
    return this.add({ ino, content });
  }

  /** Opens a live file, and empties it for O_TRUNC. `created` says that the same call has just made the file. */
  openFile(ino: number, flags: number, caller: Caller, created = false): number {
    const empties = (flags & constants.O_TRUNC) !== 0 && !created;
    if (empties) this.coalescedWrites.flush();
    if (empties) this.writers.beforeReplace(ino);
    if (!opensForWriting(flags)) {
      if (empties) this.resize(ino, 0, caller);
      return this.add({ ino, reader: caller.pid });
    }
    // An evicted file is fetched now, since a failure of a later write through a mapping would reach nobody.
    if (!empties && !created && !this.saves.draftOf(ino)) this.saves.requireLocal(ino);
    const hadContent = empties && this.inodes.get(ino).size > 0;
    // Emptying or creating a file is a change: its draft starts empty.
    if (empties || created) this.saves.draftToChange(ino, true).resize(0);
    const writer = this.writers.open(ino);
    if (empties || created) this.writers.noteChange(writer, caller, true);
    else this.writers.noteOpener(ino, caller);
    // This follows `noteChange`, which clears the flag.
    writer.emptied = hadContent;
    return this.add({ ino, writer });
  }

  /** Called at each close(2) of a descriptor. */
  flush(handle: number, caller: Caller): void {
    const { writer } = this.get(handle);
    if (writer) this.writers.flush(writer, caller);
  }

  /** Frees a handle that no descriptor or mapping uses any more. Returns the inode that was open. */
  release(handle: number): number {
    const { ino, writer } = this.get(handle);
    this.open.delete(handle);
    this.freeNumbers.push(handle);
    if (writer) this.writers.release(writer);
    return ino;
  }

  read(handle: number, offset: number, out: Buffer): number {
    const { draft, content, size } = this.currentBytes(handle);
    const length = Math.max(0, Math.min(out.length, size - offset));
    if (length === 0) return 0;
    const part = length === out.length ? out : out.subarray(0, length);
    if (draft) draft.read(offset, part);
    else this.contents.read(content, offset, part);
    const { onFileRead } = this.contents.evicted;
    if (onFileRead && this.get(handle).content === undefined && this.contents.isEvicted(content))
      onFileRead(content, length);
    return length;
  }

  write(handle: number, offset: number, data: Buffer, caller: Caller): void {
    checkEnd(offset + data.length);
    if (data.length === 0) return;
    this.contents.store.reserve.claim(data.length);
    const writer = this.writerOf(handle);
    if (offset < this.sizeOf(writer.ino)) this.writers.beforeOverwrite(writer, caller);
    else this.writers.beforeAppend(writer, caller);
    if (this.coalescedWrites.write(writer.ino, offset, data)) this.writers.noteChange(writer, caller);
    else this.change(handle, caller, (draft) => draft.write(offset, data));
  }

  /**
   * Truncates or extends a file. Without a handle, as in truncate(2), no close will follow, so this commits at once.
   */
  resize(ino: number, size: number, caller: Caller, handle?: number): void {
    checkEnd(size);
    if (handle !== undefined && this.get(handle).writer) {
      if (size < this.sizeOf(ino)) this.writers.beforeDiscard(this.writerOf(handle), caller);
      else this.writers.beforeOverwrite(this.writerOf(handle), caller);
      return this.change(handle, caller, (draft) => draft.resize(size));
    }
    this.writers.beforeReplace(ino);
    const isOnlyChange = !this.saves.draftOf(ino);
    this.saves.draftToChange(ino, size === 0 && this.contents.isEvicted(this.inodes.get(ino).content)).resize(size);
    const writer = this.writers.open(ino);
    try {
      this.writers.noteChange(writer, caller);
      this.saves.commit(ino, 'close');
    } catch (error) {
      if (isOnlyChange) this.saves.discardDraft(ino);
      throw error;
    } finally {
      this.writers.release(writer);
    }
  }

  /** fallocate(2). It reserves no space, since the store never writes new bytes over the ones that they replace. */
  allocate(handle: number, offset: number, length: number, mode: number, caller: Caller): void {
    if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) throw new YoreError('EOPNOTSUPP');
    checkEnd(offset + length);
    const { size } = this.currentBytes(handle);
    const end = mode & FALLOC_FL_KEEP_SIZE ? Math.min(size, offset + length) : offset + length;
    if (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)) {
      if (offset < size) this.writers.beforeDiscard(this.writerOf(handle), caller);
      if (end > offset)
        this.change(handle, caller, (draft) => draft.place(offset, { node: EMPTY, offset: 0, length: end - offset }));
      return;
    }
    const { free, total } = this.contents.store.reserve.space();
    if (total > 0 && offset + length - Math.max(size, offset) > free) throw new YoreError('ENOSPC');
    if (end > size) this.change(handle, caller, (draft) => draft.resize(end));
  }

  seek(handle: number, offset: number, find: 'data' | 'hole'): number {
    const { draft, content, size } = this.currentBytes(handle);
    if (offset >= 0 && offset < size) {
      const found = draft ? draft.find(offset, find) : findIn(this.contents, content, offset, size, find);
      if (found !== undefined || find === 'hole') return found ?? size;
    }
    throw new YoreError('ENXIO');
  }

  /** copy_file_range(2). The target shares the source's content, unless that is small or not committed yet. */
  copyRange(from: number, fromOffset: number, to: number, toOffset: number, wanted: number, caller: Caller): number {
    this.coalescedWrites.flush();
    const { draft, content, size } = this.currentBytes(from);
    const length = Math.max(0, Math.min(wanted, size - fromOffset));
    if (length === 0) return 0;
    checkEnd(toOffset + length);
    // EXDEV makes the kernel fall back on reads and writes, which can be interrupted while a content is fetched.
    if (!this.contents.isLocal(content)) throw new YoreError('EXDEV');
    if (draft || size <= SMALL_BYTES) {
      const bytes = Buffer.allocUnsafe(Math.min(length, COPY_BYTES));
      this.read(from, fromOffset, bytes);
      this.write(to, toOffset, bytes, caller);
      return bytes.length;
    }
    const writer = this.writerOf(to);
    // This must come before `borrow`, since making a version unpins the contents that the file has borrowed.
    if (toOffset < this.sizeOf(writer.ino)) this.writers.beforeOverwrite(writer, caller);
    else this.writers.beforeAppend(writer, caller);
    // Look the source up again: if both handles are of one file, that version may have swapped in an equal content.
    const source = this.currentBytes(from).content;
    this.saves.borrow(writer.ino, source);
    this.change(to, caller, (target) => target.place(toOffset, { node: source, offset: fromOffset, length }));
    return length;
  }

  private sizeOf(ino: number): number {
    return this.saves.draftOf(ino)?.draft.size ?? this.inodes.get(ino).size;
  }

  /** Where a handle's bytes are: in the file's draft if it has one, and otherwise in a stored content. */
  private currentBytes(handle: number): { draft?: Draft; content: number; size: number } {
    const { ino, content: opened } = this.get(handle);
    if (opened !== undefined) {
      const content = this.contents.pinned(this.contents.evicted.successorOf(opened));
      return { content, size: this.contents.length(content) };
    }
    const draft = this.saves.draftOf(ino)?.draft;
    return draft ? { draft, content: EMPTY, size: draft.size } : this.inodes.get(ino);
  }

  /** Runs `apply` on the draft of a handle's file, and tells `Writers` of the change. */
  private change(handle: number, caller: Caller, apply: (draft: Draft) => void): void {
    const writer = this.writerOf(handle);
    this.coalescedWrites.flush();
    const draft = this.saves.draftToChange(writer.ino);
    this.writers.noteChange(writer, caller);
    apply(draft);
    this.writers.afterChange(writer);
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
    const number = this.freeNumbers.pop() ?? this.open.size + 1;
    this.open.set(number, handle);
    return number;
  }
}
