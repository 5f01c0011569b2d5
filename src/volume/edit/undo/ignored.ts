import { microsOf } from '../../../os/clock.js';
import type { Exclusion } from '../../history/ignore/exclusion.js';
import { isScratch } from '../../history/scratch.js';
import type { Parts } from '../../parts.js';
import { kindOf, type UndoStep } from './items.js';
import { direntKey, type Layout } from './layout.js';
import type { Scope } from './lineages.js';

/** Keeps the cost independent of the size of the folders. */
const MOST_NAMES = 100;
/** A job's first and last changes that have history need not be its first and last. */
const MARGIN_MICROS = 1_000_000;

/**
 * Names the ignored files and folders that changed while the job ran, in the folders that it worked in. History has
 * nothing on them, so they stay, and it is not known who changed them.
 */
export function* ignoredSteps(parts: Parts, scope: Scope, layout: Layout, exclusion: Exclusion): Generator<UndoStep> {
  const { nameLogs, inodes, clock } = parts;
  const [first, last] = [clock.timeOf(scope.start) - MARGIN_MICROS, clock.timeOf(scope.end) + MARGIN_MICROS];
  for (const nameLog of new Set(scope.places.map((place) => place.nameLog))) {
    const { folder } = nameLogs.get(nameLog);
    let count = 0;
    for (const [name, { ino }] of folder ? inodes.entries(folder).entries() : []) {
      if (++count > MOST_NAMES) break;
      if (layout.occupants.has(direntKey({ folder, name }))) continue;
      const inode = inodes.find(ino);
      if (!inode?.unrecorded || isScratch(name, inode.size)) continue;
      const [time, path, kind] = [microsOf(inode.ctime), layout.planned.of({ folder, name })!, kindOf(inode)];
      if (time >= first && time <= last && !exclusion.excludes(path, kind === 'folder'))
        yield { action: 'keep', path, kind, reason: 'ignored' };
    }
  }
}
