/** The part of a repair that gets damaged bytes again from other copies, before anything is given up. */
import { Verifier } from '../../archive/verifier.js';
import { TimeSlicer } from '../../async/time-slicer.js';
import type { Name } from '../file-system.js';
import { contentFields } from '../records/inodes.js';
import type { Parts } from '../parts.js';
import type { DamagedContent, Inspection } from './inspect.js';
import type { RepairStep } from './lost-and-found.js';

/** Gives damaged contents their bytes again from elsewhere, as far as it can. `Volume` is the caller's view of the store. */
export type Refetch<Volume> = (volume: Volume, damaged: readonly DamagedContent[]) => Promise<unknown>;

export interface PlainSource<Volume> {
  readonly refetch: Refetch<Volume>;
  /** Runs `begin`, which counts a repair that can name all its losses, so that no other plain file is doubted. */
  keepTrusting(volume: Volume, begin: () => void): void;
  /** Called before damaged contents are given up. Throws if the copy is out of reach and should be waited for. */
  beforeDiscarding(volume: Volume, damaged: readonly DamagedContent[]): Promise<void>;
  /** Called on the repaired store. Imports the plain files that it lacks, and returns their paths. */
  reimport(volume: Volume): Promise<Name[]>;
}

/** The other copies that a repair can draw on. The layers above provide them, through `api/repair.ts`. */
export interface Sources<Volume = Parts> {
  /** Tried first, since it needs no network. */
  readonly plainCopy?: PlainSource<Volume>;
  readonly refetch?: Refetch<Volume>;
}

/** Returns a step for each file and version that can be read again. */
export async function fetchDamaged(parts: Parts, inspection: Inspection, sources: Sources): Promise<RepairStep[]> {
  const { store, inodes, archives } = parts;
  const steps: RepairStep[] = [];
  let left = [...inspection.damagedContents, ...inspection.unreplayable];
  for (const [refetch, detail] of [
    [sources.plainCopy?.refetch, 'from the plain copy'],
    [sources.refetch, 'from another copy'],
  ] as const) {
    if (!refetch || left.length === 0) continue;
    await refetch(parts, left);
    // All are read again, since a content that is whole again also repairs the deltas on it.
    const verifier = new Verifier(archives.contents, new TimeSlicer(store));
    const damaged: DamagedContent[] = [];
    for (const found of left) {
      const { damage, holder, content } = found;
      if (await verifier.problemOf(content)) {
        damaged.push(found);
        continue;
      }
      // An inode that was rebuilt while the record of its content was missing has no size yet.
      if (damage.kind === 'file') inodes.update(holder, contentFields(content, archives.contents.get(content)));
      steps.push({ action: 'fetched', path: damage.path, version: damage.version, detail });
    }
    left = damaged;
  }
  return steps;
}
