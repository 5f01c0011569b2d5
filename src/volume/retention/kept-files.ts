import { EMPTY } from '../../archive/contents.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import { nodesWith } from '../check/census.js';
import type { Name } from '../file-system.js';
import { type Reached, walkHistoryInSlices } from '../history/history-walk.js';
import { isFile } from '../modes.js';
import type { Parts } from '../parts.js';
import { inodeKey } from '../records/well-known-nodes.js';
import type { ErasedContents } from './erased-contents.js';

export interface KeptInfo {
  readonly path: Name;
  /**
   * `current`: the file still exists. `same`: another file or history holds all the bytes of an erased version. `part`:
   * it holds some of them.
   */
  readonly reason: 'current' | 'same' | 'part';
}

/** The files that still hold bytes of a purged path, which the purge must report. */
export class KeptFiles {
  private readonly reasons = new Map<Name, KeptInfo['reason']>();

  constructor(
    private readonly parts: Parts,
    private readonly erased: ErasedContents,
    private readonly slicer: TimeSlicer,
  ) {}

  addCurrent(path: Name): void {
    this.reasons.set(path, 'current');
  }

  /** In the order of their paths. */
  list(): KeptInfo[] {
    return Array.from(this.reasons, ([path, reason]) => ({ path, reason })).sort((a, b) => (a.path < b.path ? -1 : 1));
  }

  private check(path: Name, content: number): void {
    if (this.reasons.get(path) === 'current' || this.reasons.get(path) === 'same') return;
    if (this.erased.hasEqual(content)) this.reasons.set(path, 'same');
    else if (this.erased.overlaps(content)) this.reasons.set(path, 'part');
  }

  /**
   * Finds the other files and histories that hold an erased content, or share stored bytes with one. Archives for which
   * `isErased` is true are skipped.
   */
  async findSharers(isErased: (found: Reached) => boolean): Promise<void> {
    const { nameLogs, archives, inodes } = this.parts;
    const { erased } = this;
    for await (const found of walkHistoryInSlices(nameLogs, this.slicer)) {
      if (found.kind !== 'archive' || isErased(found)) continue;
      for (const [, { content }] of archives.versions(found.node)) this.check(found.path, content);
    }
    for (const ino of await nodesWith(this.parts, inodeKey)) {
      const { content = EMPTY } = inodes.find(ino) ?? {};
      if (erased.mayEqual(content)) await erased.hash(content);
      const inode = inodes.find(ino);
      const isSharer =
        inode && (erased.hasEqual(inode.content) || (inode.unrecorded && erased.overlaps(inode.content)));
      if (isSharer && isFile(inode) && inode.nlink > 0) this.check(inodes.pathOf(ino), inode.content);
      await this.slicer.pause();
    }
  }

  /**
   * Like `findSharers`, for the remaining operations' inputs that no history lists: ignored files and dropped versions.
   */
  async findHeldInputs(removed?: ReadonlySet<number>): Promise<void> {
    const { operations, archives } = this.parts;
    for (const operation of operations.numbers().filter((number) => !removed?.has(number))) {
      for (const { path, archive, number, content } of operations.get(operation)?.inputs ?? []) {
        if (!operations.isHolding(operation, content) || (archive && archives.get(archive, number))) continue;
        if (this.erased.mayEqual(content)) await this.erased.hash(content);
        this.check(path.toString('latin1'), content);
      }
      await this.slicer.pause();
    }
  }
}
