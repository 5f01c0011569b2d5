import type { Contents } from '../../../archive/contents.js';
import { sameBytes } from '../../../archive/extents.js';
import { materialize } from '../../../archive/materialize.js';
import type { TimeSlicer } from '../../../async/time-slicer.js';
import { codeOf, retryWhenAvailable, YoreError } from '../../../errors.js';
import { type MergeFailure, mergeText, MOST_MERGED_BYTES } from './merge.js';
import type { Bytes } from './timeline.js';

const WINDOW_BYTES = 1024 * 1024;

/**
 * Compares, checks and merges bytes for an undo, and fetches those that are not local. It remembers its answers, since
 * contents never change, so that planning again has to wait only for the files that have changed meanwhile.
 */
export class ByteReader {
  private readonly comparisons = new Map<string, boolean>();
  private readonly merges = new Map<string, Buffer | MergeFailure>();
  private readonly verified = new Set<number>();
  private readonly lost = new Set<number>();
  /** Merged bytes get negative numbers, for the keys above. */
  private readonly numbers = new Map<Buffer, number>();

  constructor(
    private readonly contents: Contents,
    private readonly slicer: TimeSlicer,
  ) {}

  async areSame(a: Bytes, b: Bytes): Promise<boolean> {
    if (a === b) return true;
    if (this.lengthOf(a) !== this.lengthOf(b)) return false;
    const key = this.keyOf(a, b);
    if (!this.comparisons.has(key)) this.comparisons.set(key, await this.compare(a, b));
    return this.comparisons.get(key)!;
  }

  async merge(base: Bytes, ours: Bytes, theirs: Bytes): Promise<Buffer | MergeFailure> {
    if ([base, ours, theirs].some((bytes) => this.lengthOf(bytes) > MOST_MERGED_BYTES)) return 'large';
    const key = this.keyOf(base, ours, theirs);
    if (!this.merges.has(key)) {
      const sides = [await this.read(ours), await this.read(theirs)] as const;
      this.merges.set(key, await mergeText(await this.read(base), sides, this.slicer));
    }
    return this.merges.get(key)!;
  }

  /** Stores the bytes of a content that is not local. If its provider has lost them, `verify` says so from now on. */
  async makeLocal(content: number): Promise<void> {
    await materialize(this.contents, content, this.slicer).catch((error: unknown) => {
      if (codeOf(error) !== 'DAMAGED') throw error;
      this.lost.add(content);
    });
  }

  /** Throws DAMAGED unless all of a local content can be read. A sound file must not give way to a damaged version. */
  async verify(bytes: Bytes): Promise<void> {
    if (typeof bytes === 'number' && this.lost.has(bytes)) throw new YoreError('DAMAGED', 'the version is lost');
    if (typeof bytes !== 'number' || this.verified.has(bytes) || !this.contents.isLocal(bytes)) return;
    for (let at = 0; at < this.lengthOf(bytes); at += WINDOW_BYTES) await this.read(bytes, at, WINDOW_BYTES);
    this.verified.add(bytes);
  }

  private async compare(a: Bytes, b: Bytes): Promise<boolean> {
    const { contents } = this;
    if (typeof a === 'number' && typeof b === 'number') {
      if (contents.areKnownEqual(a, b)) return true;
      const isQuick = contents.length(a) <= WINDOW_BYTES && contents.isLocal(a) && contents.isLocal(b);
      if (isQuick) return sameBytes(contents, contents.pinned(a), contents.pinned(b));
    }
    for (let at = 0; at < this.lengthOf(a); at += WINDOW_BYTES)
      if (!(await this.read(a, at, WINDOW_BYTES)).equals(await this.read(b, at, WINDOW_BYTES))) return false;
    return true;
  }

  private async read(bytes: Bytes, start = 0, most = Infinity): Promise<Buffer> {
    const length = Math.min(most, this.lengthOf(bytes) - start);
    if (typeof bytes !== 'number') return bytes.subarray(start, start + length);
    await this.slicer.pause();
    return retryWhenAvailable(() => this.contents.bytes(this.contents.pinned(bytes), start, length));
  }

  private lengthOf(bytes: Bytes): number {
    return typeof bytes === 'number' ? this.contents.length(bytes) : bytes.length;
  }

  private keyOf(...all: Bytes[]): string {
    for (const bytes of all)
      if (typeof bytes !== 'number' && !this.numbers.has(bytes)) this.numbers.set(bytes, -1 - this.numbers.size);
    return all.map((bytes) => (typeof bytes === 'number' ? bytes : this.numbers.get(bytes))).join();
  }
}
