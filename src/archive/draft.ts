import { invariant } from '../errors.js';
import { unlessUnreadable } from '../store/damage.js';
import { type Contents, EMPTY } from './contents.js';
import { findIn, holesIn } from './extents.js';
import { addOverlay, type Piece } from './views/overlay.js';
import { Patch } from './patch.js';

/** Up to this size a content is stored whole at each save, and the background makes the delta. */
export const SMALL_BYTES = 128 * 1024;
/** Stands for the patch, which has no node until the draft is sealed. */
const PATCH_NODE = -1;

interface Run extends Piece {
  readonly start: number;
}

/**
 * A content being edited: runs of other contents, holes, and a patch of what has been written. Nothing is copied from
 * the contents it refers to, which the caller must keep pinned.
 */
export class Draft {
  size: number;
  /** In order, and covering the whole draft. */
  private runs: Run[];
  private patch: Patch;
  private patchStored = false;
  private filled: number;

  constructor(
    private readonly contents: Contents,
    private readonly base: number = EMPTY,
  ) {
    this.size = contents.length(base);
    this.runs = this.size > 0 ? [{ start: 0, length: this.size, node: base, offset: 0 }] : [];
    this.patch = new Patch(contents.store.segments);
    this.filled = this.size - contents.get(base).tally.holes;
  }

  /** An upper bound on the number of bytes that are not holes. */
  get filledBytes(): number {
    return Math.min(this.size, this.filled);
  }

  /** Whether the draft still begins with the whole of its base. */
  get onlyGrew(): boolean {
    const [first] = this.runs;
    if (this.base === EMPTY) return true;
    return first?.node === this.base && first.offset === 0 && first.length === this.contents.length(this.base);
  }

  /** Fills `out`, which must lie within the draft. */
  read(start: number, out: Buffer): void {
    for (const run of this.slice(start, start + out.length)) {
      const part = out.subarray(run.start - start, run.start - start + run.length);
      if (run.node === EMPTY) part.fill(0);
      else if (run.node === PATCH_NODE) this.patch.read(run.offset, part);
      else this.contents.read(run.node, run.offset, part);
    }
  }

  /** Call it outside any transaction. */
  write(start: number, bytes: Buffer): void {
    if (start === this.size && start === this.patch.length && this.isAllPatch) {
      // The usual case: a file written from its start, in order.
      this.patch.append(bytes);
      this.filled = this.size = this.patch.length;
      this.runs = [{ start: 0, length: this.size, node: PATCH_NODE, offset: 0 }];
      return;
    }
    const end = start + bytes.length;
    let at = start;
    const appendUpTo = (stop: number): void => {
      if (stop === at) return;
      const offset = this.patch.length;
      this.patch.append(bytes.subarray(at - start, stop - start));
      this.lay({ start: at, length: stop - at, node: PATCH_NODE, offset });
    };
    // Ranges that the patch holds already are overwritten in the patch, so that rewriting a range does not grow it.
    for (const run of this.slice(start, end)) {
      if (run.node !== PATCH_NODE) continue;
      appendUpTo(run.start);
      at = run.start + run.length;
      this.patch.overwrite(run.offset, bytes.subarray(run.start - start, at - start));
    }
    appendUpTo(end);
  }

  /** Lays a piece of another content, or a hole, over the draft. */
  place(start: number, piece: Piece): void {
    if (piece.length > 0) this.lay({ start, length: piece.length, node: piece.node, offset: piece.offset });
  }

  resize(size: number): void {
    if (size >= this.size) return this.place(this.size, { node: EMPTY, offset: 0, length: size - this.size });
    this.runs = this.slice(0, size);
    this.size = size;
    if (size > 0) return;
    this.filled = 0;
    this.patch.close(false);
    this.patch = new Patch(this.contents.store.segments);
  }

  /** The first offset from `start` on that is data, or a hole, if any is. */
  find(start: number, find: 'data' | 'hole'): number | undefined {
    for (let i = this.runAt(start); i < this.runs.length; i++) {
      const run = this.runs[i]!;
      const skip = Math.max(0, start - run.start);
      if (run.node === EMPTY || run.node === PATCH_NODE) {
        if ((run.node === EMPTY) === (find === 'hole')) return run.start + skip;
        continue;
      }
      const found = findIn(this.contents, run.node, run.offset + skip, run.offset + run.length, find);
      if (found !== undefined) return found - run.offset + run.start;
    }
    return undefined;
  }

  /**
   * Returns a content with the draft's bytes. Call it in the transaction that pins the result, and `close` once that
   * has committed. If it fails, the draft can go on. `asOverlay` stores only the edit, even of a small content.
   */
  seal(asOverlay = false): number {
    const { contents, runs, size } = this;
    const [first] = runs;
    this.patchStored = false;
    const last = runs.at(-1);
    invariant((last ? last.start + last.length : 0) === size, 'the runs of a draft must end at its size');
    if (!first) return EMPTY;
    if (runs.length === 1 && first.node !== EMPTY && first.offset === 0) {
      if (first.node === PATCH_NODE && size === this.patch.length) return this.storePatch();
      if (first.node !== PATCH_NODE && size === contents.length(first.node)) return first.node;
    }
    const holes = this.countHoles();
    if (size <= SMALL_BYTES && holes === 0 && !asOverlay) {
      const bytes = Buffer.allocUnsafe(size);
      this.read(0, bytes);
      return contents.addBytes(bytes);
    }
    const differs = size === contents.length(this.base) ? this.overwritesDiffer() : undefined;
    if (differs === false) return this.base;
    const patch = runs.some((run) => run.node === PATCH_NODE) ? this.storePatch() : EMPTY;
    const pieces = runs.map((run) =>
      run.node === PATCH_NODE ? { node: patch, offset: run.offset, length: run.length } : run,
    );
    const node = addOverlay(contents, pieces, holes);
    invariant(contents.length(node) === size, 'an overlay must be as long as its draft');
    if (differs) contents.lastEdit = { node, base: this.base };
    return node;
  }

  /** Ends the draft. `sealed` says whether the transaction of the last `seal` committed. */
  close(sealed: boolean): void {
    this.patch.close(sealed && this.patchStored);
  }

  private get isAllPatch(): boolean {
    const first = this.runs[0];
    return !first || (this.runs.length === 1 && first.node === PATCH_NODE && first.offset === 0);
  }

  /**
   * Whether the bytes written differ from those of the base at the same offsets. Undefined if the edit did more than
   * overwrite, or the base has holes or cannot be read.
   */
  private overwritesDiffer(): boolean | undefined {
    const { contents, base, runs } = this;
    if (contents.get(base).tally.holes > 0) return undefined;
    if (!runs.every(({ node, start, offset }) => node === PATCH_NODE || (node === base && offset === start)))
      return undefined;
    const differs = ({ node, start, offset, length }: Run): boolean => {
      for (let done = 0; node === PATCH_NODE && done < length; done += SMALL_BYTES) {
        const written = Buffer.allocUnsafe(Math.min(SMALL_BYTES, length - done));
        this.patch.read(offset + done, written);
        if (!written.equals(contents.bytes(base, start + done, written.length))) return true;
      }
      return false;
    };
    return unlessUnreadable(() => runs.some(differs));
  }

  private storePatch(): number {
    this.patchStored = true;
    return this.contents.add(this.patch.store());
  }

  /** Counts the draft's hole bytes by subtracting the replaced ranges of the base, usually its smaller part. */
  private countHoles(): number {
    const { contents, base } = this;
    let holes = contents.get(base).tally.holes;
    let keptUpTo = 0;
    for (const { node, start, offset, length } of this.runs) {
      if (node === EMPTY) holes += length;
      else if (node === base && offset === start) {
        holes -= holesIn(contents, base, keptUpTo, start - keptUpTo);
        keptUpTo = start + length;
      } else if (node !== PATCH_NODE) holes += holesIn(contents, node, offset, length);
    }
    // A delta may have turned written zeros into holes that were never counted.
    return Math.max(0, holes - holesIn(contents, base, keptUpTo, contents.length(base) - keptUpTo));
  }

  /** The index of the run that holds `position`, or the count of runs if none does. */
  private runAt(position: number): number {
    if (position >= this.size) return this.runs.length;
    let [low, high] = [0, this.runs.length - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      if (this.runs[middle]!.start <= position) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  /** The runs that cover a range, clipped to it. */
  private slice(start: number, end: number): Run[] {
    const runs: Run[] = [];
    if (start >= end) return runs;
    for (let i = this.runAt(start), run = this.runs[i]; run && run.start < end; run = this.runs[++i]) {
      const from = Math.max(start, run.start);
      const length = Math.min(end, run.start + run.length) - from;
      runs.push({ start: from, length, node: run.node, offset: run.offset + from - run.start });
    }
    return runs;
  }

  private lay(run: Run): void {
    if (run.start > this.size) this.resize(run.start);
    const end = run.start + run.length;
    // The neighbours on both sides are laid again too, so that they can merge with the new run.
    const first = run.start > 0 ? this.runAt(run.start - 1) : 0;
    const last = this.runAt(end);
    const after = this.runs[last];
    const parts = [
      ...this.slice(this.runs[first]?.start ?? 0, run.start),
      run,
      ...this.slice(end, after ? after.start + after.length : end),
    ];
    const merged: Run[] = [];
    for (const part of parts) {
      const before = merged.at(-1);
      if (before?.node === part.node && (part.node === EMPTY || before.offset + before.length === part.offset)) {
        merged[merged.length - 1] = {
          start: before.start,
          length: before.length + part.length,
          node: before.node,
          offset: before.offset,
        };
      } else merged.push(part);
    }
    this.runs.splice(first, last - first + 1, ...merged);
    this.size = Math.max(this.size, end);
    if (run.node !== EMPTY) this.filled += run.length;
  }
}
