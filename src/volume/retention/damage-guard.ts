import type { Archives } from '../../archive/archives.js';
import { Verifier } from '../../archive/verifier.js';
import type { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';

/** Automatic retention runs every minute, so it does not verify larger contents unless the scrub has found a fault. */
const MOST_ROUTINE_BYTES = 64 * 1024 * 1024;

interface ChosenVersion {
  readonly archive: number;
  readonly number: number;
  readonly path: Name;
}

/**
 * Keeps retention from dropping the versions of a file whose newest remaining version is damaged. They are all that a
 * repair could fall back on.
 */
export class DamageGuard {
  /** The files whose versions `allowed` has refused. */
  readonly heldBack = new Set<Name>();
  private readonly verifier: Verifier;
  private readonly mostBytes: number;

  /** `isRoutine` is true for an automatic run. */
  constructor(
    private readonly archives: Archives,
    private readonly slicer: TimeSlicer,
    isRoutine: boolean,
  ) {
    this.verifier = new Verifier(archives.contents, slicer);
    const isSuspect = archives.store.faults.list().some(({ repaired }) => !repaired);
    this.mostBytes = isRoutine && !isSuspect ? MOST_ROUTINE_BYTES : Infinity;
  }

  /** The versions among `chosen` that may be dropped. */
  async allowed<T extends ChosenVersion>(chosen: readonly T[]): Promise<T[]> {
    const byArchive = new Map<number, Set<number>>();
    for (const { archive, number } of chosen) byArchive.set(archive, (byArchive.get(archive) ?? new Set()).add(number));
    const damaged = new Set<number>();
    for (const [archive, numbers] of byArchive) {
      let newest = this.archives.latest(archive);
      while (newest && numbers.has(newest[0])) newest = this.archives.before(archive, newest[0]);
      if (newest && (await this.isDamaged(newest[1].content))) damaged.add(archive);
      await this.slicer.pause();
    }
    for (const { archive, path } of chosen) if (damaged.has(archive)) this.heldBack.add(path);
    return chosen.filter(({ archive }) => !damaged.has(archive));
  }

  private async isDamaged(content: number): Promise<boolean> {
    const { contents, store } = this.archives;
    if ((store.findContent(content)?.data.length ?? 0) > this.mostBytes) return false;
    // The background may store a content anew while it is being read, so a failure is tried once more.
    const problem = await this.verifier.problemOf(content);
    return problem !== undefined && (await new Verifier(contents, this.slicer).problemOf(content)) !== undefined;
  }
}
